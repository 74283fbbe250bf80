"""The demo from start to end: broker, worker, market and live view."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from rich.console import Console
from rich.live import Live

from marginstream.book import margin_snapshots
from marginstream.demo.board import Board
from marginstream.demo.market import Market
from marginstream.demo.processes import Service, service
from marginstream.messages import decode_result
from marginstream.parameters import load_local
from marginstream.stream.cluster import Cluster
from marginstream.stream.publishing import follow

NEW_PARAMETERS_EVERY_S = 30
CATCH_UP_TIMEOUT_S = 60


async def show(bootstrap: str, folder: Path, seconds: float | None, rate: int, say: Callable[[str], None]) -> list[str]:
    """With `seconds`, ends by returning how the last results differ from a from-scratch calculation."""
    cluster, board = Cluster(bootstrap, "margin."), Board()
    say("Writing a synthetic market")
    market = Market(cluster, folder)
    await market.publish_parameters()
    say("Starting a worker. The first start compiles the kernels, which takes up to a minute")
    flags = ("--bootstrap", bootstrap, "--parameter-root", str(folder))
    async with service("worker", "--ops-port", folder, *flags, "--partitions", "2") as worker:
        await worker.until_ready()
        heading = f"Kafka at {bootstrap}, metrics at {worker.address}/metrics. All data is synthetic. Ctrl-C stops."
        async with cluster.producer() as producer, asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(_watch(cluster, board))
            drawing = tasks.create_task(_draw(board, market, worker, heading))
            await market.open(producer)
            left = math.inf if seconds is None else seconds
            spell = min(NEW_PARAMETERS_EVERY_S, left / 2)
            while left > 0:
                await market.trade(producer, min(spell, left), rate)
                if (left := left - spell) > 0:
                    await market.publish_parameters()
            differences = await _check(board, market, say)
            watching.cancel()
            drawing.cancel()
    say(board.summary(market.trades_sent))
    if not differences:
        print(f"All {len(board.results):,} last results equal a from-scratch calculation.")
    return differences


async def _watch(cluster: Cluster, board: Board) -> None:
    async with contextlib.aclosing(follow(cluster, cluster.results, from_beginning=True)) as batches:
        async for records in batches:
            for record in records:
                board.add(decode_result(record.value))


async def _draw(board: Board, market: Market, worker: Service, heading: str) -> None:
    console = Console()
    if not console.is_terminal:
        print(heading, flush=True)
        while True:
            await asyncio.sleep(1)
            worker.check_alive()
            print(board.summary(market.trades_sent), flush=True)
    with Live(console=console, auto_refresh=False) as live:
        while True:
            worker.check_alive()
            live.update(board.view(heading, market.trades_sent, max(5, console.height - 7)), refresh=True)
            await asyncio.sleep(0.2)


async def _check(board: Board, market: Market, say: Callable[[str], None]) -> list[str]:
    version = await asyncio.to_thread(load_local, [market.parameters], warn=say, note=lambda _: None)
    now = datetime.now(UTC)
    expected = [result for some in margin_snapshots(version, market.snapshots(now), now) for result in some]
    deadline = time.monotonic() + CATCH_UP_TIMEOUT_S
    while (differences := board.differences(expected, version.name)) and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    return differences
