"""Runs the demo on a broker: starts a worker and a desk, lets the market trade, and shows the results as they come."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path

from rich.console import Console
from rich.live import Live

from marginstream.demo.latest_results import LatestResults
from marginstream.demo.market import Market
from marginstream.demo.services import Service, start_service
from marginstream.demo.verification import desk_differences, result_differences
from marginstream.desk.api.accounts import WINDOW_MAX, AccountList
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import follow
from marginstream.messages import decode_result

NEW_PARAMETERS_EVERY_S = 30
CATCH_UP_TIMEOUT_S = 60


async def run_demo(
    bootstrap: str, folder: Path, seconds: float | None, rate: int, say: Callable[[str], None]
) -> list[str]:
    """Trades for `seconds`, or for ever, and returns how the last results differ from a from-scratch calculation."""
    cluster, latest = Cluster(bootstrap, "margin."), LatestResults()
    say("Writing a synthetic market")
    market = Market(cluster, folder)
    await market.publish_parameters()
    say("Starting a worker. The first start compiles the kernels, which takes a minute or two")
    flags = ("--bootstrap", bootstrap, "--parameter-root", str(folder))
    async with contextlib.AsyncExitStack() as running:
        worker = await running.enter_async_context(
            start_service("worker", "--ops-port", folder, *flags, "--partitions", "2")
        )
        await worker.until_ready()
        # The desk starts after the worker, so that it finds the topics created and the kernels compiled.
        say("Starting the risk desk")
        desk = await running.enter_async_context(start_service("desk", "--port", folder, *flags))
        heading = (
            f"Open the risk desk at {desk.address}/\n"
            f"Kafka at {bootstrap}, metrics at {worker.address}/metrics. All data is synthetic. Ctrl-C stops."
        )
        async with cluster.producer() as producer, asyncio.TaskGroup() as tasks:
            consuming = tasks.create_task(_consume_results(cluster, latest))
            await market.open(producer)
            await desk.until_ready()
            drawing = tasks.create_task(_draw(latest, market, [worker, desk], heading))
            left_s = math.inf if seconds is None else seconds
            interval_s = min(NEW_PARAMETERS_EVERY_S, left_s / 2)
            while left_s > 0:
                await market.trade(producer, min(interval_s, left_s), rate)
                if (left_s := left_s - interval_s) > 0:
                    await market.publish_parameters()
            differences, listed = await _verify(latest, market, desk)
            consuming.cancel()
            drawing.cancel()
    say(latest.summary(market.trades_sent))
    if not differences:
        short, near = listed.counts.short, listed.counts.warning
        print(f"The desk has the same totals for {listed.total:,} accounts: {short} short, {near} near their limit.")
        print(f"All {len(latest.results):,} last results equal a from-scratch calculation.")
    return differences


async def _consume_results(cluster: Cluster, latest: LatestResults) -> None:
    async with contextlib.aclosing(follow(cluster, cluster.results, from_beginning=True)) as batches:
        async for records in batches:
            for record in records:
                latest.add(decode_result(record.value))


async def _draw(latest: LatestResults, market: Market, services: list[Service], heading: str) -> None:
    """Keeps a table up to date on a terminal, or else prints a line a second. Raises OSError if a service stops."""

    def check_alive() -> None:
        for one in services:
            one.check_alive()

    console = Console()
    if not console.is_terminal:
        print(heading, flush=True)
        while True:
            await asyncio.sleep(1)
            check_alive()
            print(latest.summary(market.trades_sent), flush=True)
    with Live(console=console, auto_refresh=False) as live:
        while True:
            check_alive()
            live.update(
                latest.table_for_terminal(heading, market.trades_sent, max(5, console.height - 8)), refresh=True
            )
            await asyncio.sleep(0.2)


async def _verify(latest: LatestResults, market: Market, desk: Service) -> tuple[list[str], AccountList]:
    """Waits for the worker and the desk to agree with a from-scratch calculation, and returns what still differs."""
    version, expected = await asyncio.to_thread(market.from_scratch)
    deadline = time.monotonic() + CATCH_UP_TIMEOUT_S
    while True:
        listed = await desk.get(f"/v1/accounts?limit={WINDOW_MAX}", AccountList)
        differences = result_differences(latest, expected, version) + desk_differences(listed.accounts, expected)
        if not listed.as_of.current:
            differences += [f"the desk is not current: {notice.text}" for notice in listed.as_of.notices]
        if not differences or time.monotonic() > deadline:
            return differences, listed
        await asyncio.sleep(0.1)
