"""Runs the demo on a broker: starts a worker and a desk, lets the market trade, and shows the results as they come."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from marginstream.demo.latest_results import LatestResults
from marginstream.demo.market import FIRST_FALL_S, Market
from marginstream.demo.services import Service, start_service
from marginstream.demo.verification import (
    call_differences,
    decision_differences,
    desk_differences,
    result_differences,
    valuation_differences,
)
from marginstream.desk.api.accounts import WINDOW_MAX, AccountList
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import follow
from marginstream.messages import Decision, decode_call, decode_result, decode_valuation

NEW_PARAMETERS_EVERY_S = 30
CATCH_UP_TIMEOUT_S = 60

M = TypeVar("M")


async def run_demo(
    bootstrap: str, folder: Path, seconds: float | None, rate: int, say: Callable[[str], None]
) -> list[str]:
    """Trades for `seconds`, or for ever, and returns how the last figures differ from a from-scratch calculation."""
    cluster, latest = Cluster(bootstrap, "margin."), LatestResults()
    say("Writing a synthetic market")
    # A short run has the same fall, only faster.
    market = await Market.create(cluster, folder, max(1, FIRST_FALL_S / seconds) if seconds else 1)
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
            consuming = [
                tasks.create_task(_consume(cluster, cluster.results, decode_result, latest.add)),
                tasks.create_task(_consume(cluster, cluster.valuations, decode_valuation, latest.add_valuation)),
                tasks.create_task(_consume(cluster, cluster.calls, decode_call, latest.add_call)),
                tasks.create_task(market.orders.follow_decisions(cluster)),
            ]
            await market.open(producer)
            await desk.until_ready()
            drawing = tasks.create_task(_draw(latest, market, [worker, desk], heading))
            left_s = math.inf if seconds is None else seconds
            interval_s = min(NEW_PARAMETERS_EVERY_S, left_s / 2)
            while left_s > 0:
                await market.trade(producer, min(interval_s, left_s), rate)
                if (left_s := left_s - interval_s) > 0:
                    await market.sets.publish_next()
            await market.end_orders(producer, CATCH_UP_TIMEOUT_S)
            differences = await _verify(latest, market, desk)
            # Only now is the worker known to have the last prices and the last parameter set.
            differences = differences or await _verify_orders(market, await market.send_last_orders(producer))
            for task in (*consuming, drawing):
                task.cancel()
    say(market.orders.summary())
    say(latest.summary(market.summary()))
    if not differences:
        print(f"All {len(latest.results):,} last results equal a from-scratch calculation.")
        print(f"So do all {len(latest.valuations):,} last valuations, and all {len(latest.calls):,} margin calls.")
        print("Every order had one answer, and each account's last order reserved what it would from scratch.")
        print("The desk shows the same margin and equity for every account.")
    return differences


async def _consume(cluster: Cluster, topic: str, decode: Callable[[bytes], M], add: Callable[[M], None]) -> None:
    async with contextlib.aclosing(follow(cluster, topic, from_beginning=True)) as batches:
        async for records in batches:
            for record in records:
                if record.value:
                    add(decode(record.value))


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
            print(f"{latest.summary(market.summary())}. {market.orders.summary()}", flush=True)
    with Live(console=console, auto_refresh=False) as live:
        while True:
            check_alive()
            table = latest.table_for_terminal(heading, market.summary(), max(5, console.height - 13))
            live.update(Group(table, Text(), Text(market.orders.summary(), style="bold")), refresh=True)
            await asyncio.sleep(0.2)


async def _verify(latest: LatestResults, market: Market, desk: Service) -> list[str]:
    """Waits for the worker and the desk to agree with a from-scratch calculation, and returns what still differs."""
    version, (results, valuations, _), calls = await asyncio.to_thread(market.from_scratch)
    deadline = time.monotonic() + CATCH_UP_TIMEOUT_S
    while True:
        listed = await desk.get(f"/v1/accounts?limit={WINDOW_MAX}", AccountList)
        differences = [
            *result_differences(latest, results, version),
            *valuation_differences(latest, valuations),
            *call_differences(latest, calls, market.deposits),
            *desk_differences(listed.accounts, valuations),
        ]
        if not listed.as_of.current:
            differences += [f"the desk is not current: {notice.text}" for notice in listed.as_of.notices]
        if not differences or time.monotonic() > deadline:
            return differences
        await asyncio.sleep(0.1)


async def _verify_orders(market: Market, expected: list[Decision]) -> list[str]:
    deadline = time.monotonic() + CATCH_UP_TIMEOUT_S
    while len(market.orders.last_answers) < len(expected) and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    return decision_differences(market.orders, expected)
