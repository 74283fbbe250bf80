"""The demo from start to end: broker, worker, desk, market and live view."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path

from rich.console import Console
from rich.live import Live

from marginstream.demo.latest_results import Board, desk_differences
from marginstream.demo.market import Market
from marginstream.demo.services import Service, service
from marginstream.desk.api.accounts import WINDOW_MAX, AccountList
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import follow
from marginstream.messages import decode_result

NEW_PARAMETERS_EVERY_S = 30
CATCH_UP_TIMEOUT_S = 60


async def run_demo(
    bootstrap: str, folder: Path, seconds: float | None, rate: int, say: Callable[[str], None]
) -> list[str]:
    """With `seconds`, ends by returning how the last results differ from a from-scratch calculation."""
    cluster, board = Cluster(bootstrap, "margin."), Board()
    say("Writing a synthetic market")
    market = Market(cluster, folder)
    await market.publish_parameters()
    say("Starting a worker. The first start compiles the kernels, which takes a minute or two")
    flags = ("--bootstrap", bootstrap, "--parameter-root", str(folder))
    async with contextlib.AsyncExitStack() as running:
        worker = await running.enter_async_context(service("worker", "--ops-port", folder, *flags, "--partitions", "2"))
        await worker.until_ready()
        # After the worker, so that it finds the topics made and the kernels compiled.
        say("Starting the risk desk")
        desk = await running.enter_async_context(service("desk", "--port", folder, *flags))
        heading = (
            f"Open the risk desk at {desk.address}/\n"
            f"Kafka at {bootstrap}, metrics at {worker.address}/metrics. All data is synthetic. Ctrl-C stops."
        )
        async with cluster.producer() as producer, asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(_watch(cluster, board))
            await market.open(producer)
            await desk.until_ready()
            drawing = tasks.create_task(_draw(board, market, [worker, desk], heading))
            left = math.inf if seconds is None else seconds
            spell = min(NEW_PARAMETERS_EVERY_S, left / 2)
            while left > 0:
                await market.trade(producer, min(spell, left), rate)
                if (left := left - spell) > 0:
                    await market.publish_parameters()
            differences, listed = await _check(board, market, desk)
            watching.cancel()
            drawing.cancel()
    say(board.summary(market.trades_sent))
    if not differences:
        short, near = listed.counts.short, listed.counts.warning
        print(f"The desk has the same totals for {listed.total:,} accounts: {short} short, {near} near their limit.")
        print(f"All {len(board.results):,} last results equal a from-scratch calculation.")
    return differences


async def _watch(cluster: Cluster, board: Board) -> None:
    async with contextlib.aclosing(follow(cluster, cluster.results, from_beginning=True)) as batches:
        async for records in batches:
            for record in records:
                board.add(decode_result(record.value))


async def _draw(board: Board, market: Market, services: list[Service], heading: str) -> None:
    def check_alive() -> None:
        for one in services:
            one.check_alive()

    console = Console()
    if not console.is_terminal:
        print(heading, flush=True)
        while True:
            await asyncio.sleep(1)
            check_alive()
            print(board.summary(market.trades_sent), flush=True)
    with Live(console=console, auto_refresh=False) as live:
        while True:
            check_alive()
            live.update(board.view(heading, market.trades_sent, max(5, console.height - 8)), refresh=True)
            await asyncio.sleep(0.2)


async def _check(board: Board, market: Market, desk: Service) -> tuple[list[str], AccountList]:
    version, expected = await asyncio.to_thread(market.from_scratch)
    deadline = time.monotonic() + CATCH_UP_TIMEOUT_S
    while True:
        listed = await desk.ask(f"/v1/accounts?limit={WINDOW_MAX}", AccountList)
        differences = board.differences(expected, version) + desk_differences(listed.accounts, expected)
        if not listed.as_of.current:
            differences += [f"the desk is not current: {notice.text}" for notice in listed.as_of.notices]
        if not differences or time.monotonic() > deadline:
            return differences, listed
        await asyncio.sleep(0.1)
