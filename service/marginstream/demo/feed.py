"""Runs the synthetic market by itself, against a Kafka cluster and workers that were started elsewhere."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from marginstream.demo.market import Market
from marginstream.demo.parameter_sets import SET_NAMES
from marginstream.errors import InputError
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import sent_events

# The feed keeps touching this file, so that a container's health check can see that it is trading.
HEARTBEAT_FILE = "heartbeat"
HEARTBEAT_INTERVAL_S = 5
HEARTBEATS_PER_PARAMETER_SET = 60


async def feed(cluster: Cluster, folder: Path, rate: int, say: Callable[[str], None]) -> None:
    """Sends the accounts, and then prices, `rate` trades and orders a second and parameter sets, until cancelled."""
    await _refuse_topics_in_use(cluster, folder)
    market = await Market.create(cluster, folder)
    async with cluster.producer() as producer:
        await market.open(producer)
        say(f"sending {rate:,} synthetic trades a second to {cluster.position_changes}")
        listening = asyncio.create_task(market.orders.follow_decisions(cluster))
        try:
            while True:
                for _ in range(HEARTBEATS_PER_PARAMETER_SET):
                    (folder / HEARTBEAT_FILE).touch()
                    await market.trade(producer, HEARTBEAT_INTERVAL_S, rate)
                    if listening.done():
                        listening.result()
                await market.sets.publish_next()
        finally:
            listening.cancel()


async def _refuse_topics_in_use(cluster: Cluster, folder: Path) -> None:
    """Refuses topics that have had other parameters, since synthetic ones would replace them for every account."""
    own = tuple(f"{(folder / name).as_uri()}/" for name in SET_NAMES)
    if any(not file.uri.startswith(own) for event in await sent_events(cluster) for file in event.files):
        cause = "has parameters that this feed did not send, so nothing is sent. Choose another --topic-prefix"
        raise InputError(cause, cluster.parameter_files)
