"""Runs the demo's worker and desk, each in a process of its own, as in production."""

import asyncio
import contextlib
import os
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import TypeVar

import aiohttp
import msgspec

from marginstream.local_kafka import free_port
from marginstream.local_kafka.broker import LOOPBACK

STOP_TIMEOUT_S = 15

T = TypeVar("T")


class Service:
    def __init__(self, process: asyncio.subprocess.Process, address: str, log: Path) -> None:
        self.address = address
        self._process = process
        self._log = log

    def check_alive(self) -> None:
        if self._process.returncode is not None:
            last_lines = "\n".join(self._log.read_text(errors="replace").splitlines()[-10:])
            raise OSError(f"the {self._log.stem} ended with status {self._process.returncode}:\n{last_lines}")

    async def get(self, path: str, answer_type: type[T]) -> T:
        try:
            async with aiohttp.request("GET", self.address + path, raise_for_status=True) as answer:
                return msgspec.json.decode(await answer.read(), type=answer_type)
        except aiohttp.ClientError as error:
            self.check_alive()
            raise OSError(f"the {self._log.stem} does not answer: {error}") from None

    async def until_ready(self) -> None:
        async with aiohttp.ClientSession() as session:
            while True:
                self.check_alive()
                with contextlib.suppress(aiohttp.ClientError):
                    async with session.get(f"{self.address}/readyz") as answer:
                        if answer.ok:
                            return
                await asyncio.sleep(0.1)


@contextlib.asynccontextmanager
async def start_service(command: str, port_flag: str, folder: Path, *arguments: str) -> AsyncIterator[Service]:
    """Runs `marginstream COMMAND` on a free port, with its log in `folder`, and stops it on leaving."""
    # The user's own MARGINSTREAM_ settings are left out, since they may name a real cluster.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MARGINSTREAM_")}
    port, log = free_port(), folder / f"{command}.log"
    with log.open("wb") as output:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "marginstream", command, port_flag, str(port), *arguments),
            *("--cache-dir", str(folder / "cache")),
            env=environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield Service(process, f"http://{LOOPBACK}:{port}", log)
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
            try:
                await asyncio.wait_for(process.wait(), STOP_TIMEOUT_S)
            except TimeoutError:
                process.kill()
