"""Starts the child process that fetches and parses files, and reads its answers."""

import io
import mmap
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import cast

import msgspec

from marginstream.errors import InputError
from marginstream.parameters.loading.child_process import FRAME, Answer, Request
from marginstream.parameters.sources.addresses import shown
from marginstream.parameters.sources.files import FetchError

# At this priority the child gives way to the worker, yet still gets a third of a core that the worker would fill.
# A child that got less would keep the worker unready for too long.
_NICENESS = 3


class LoadJob:
    """One load, which runs in a thread and may be cancelled from any other."""

    def __init__(self) -> None:
        self._cancelled = threading.Event()
        self._child: subprocess.Popen[bytes] | None = None

    def cancel(self) -> None:
        self._cancelled.set()
        if self._child is not None:
            self._child.kill()

    def stop_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError

    def parse(self, request: Request) -> Iterator[memoryview]:
        """Yields each file of the request, parsed and then packed into bytes."""
        try:
            # Addresses may hold credentials, so they go through the pipe and not on the command line.
            # The child has its own process group so that Ctrl-C does not reach it.
            self._child = child = subprocess.Popen(
                [sys.executable, "-P", "-m", "marginstream.parameters.loading.child_process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
        except OSError as error:
            raise FetchError(f"the process that reads parameter files could not start: {error.strerror}") from None
        with child:
            try:
                self.stop_if_cancelled()
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, child.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
                with suppress(BrokenPipeError):
                    requests = cast(io.BufferedWriter, child.stdin)
                    unsent = memoryview(msgspec.json.encode(request) + b"\n")
                    while unsent:
                        unsent = unsent[os.write(requests.fileno(), unsent) :]
                for reference in request.files:
                    yield _receive(child, reference.uri)
            finally:
                child.kill()


def _receive(child: "subprocess.Popen[bytes]", uri: str) -> memoryview:
    answers = cast(io.BufferedReader, child.stdout)
    frame = answers.read(FRAME.size)
    if len(frame) == FRAME.size:
        answer, size = FRAME.unpack(frame)
        body = memoryview(mmap.mmap(-1, size))
        if answers.readinto(body) == size:
            if answer == Answer.PARSED:
                return body
            raise (InputError if answer == Answer.REFUSED else FetchError)(*msgspec.json.decode(body))
    status = child.wait()
    if status == -signal.SIGALRM:
        raise FetchError(f"{shown(uri)}: the download took too long")
    cause = "was killed, perhaps for want of memory" if status == -signal.SIGKILL else f"ended with status {status}"
    raise FetchError(f"{shown(uri)}: the process that was reading it {cause}")
