"""The synthetic market as a service of its own, for a Kafka that someone else runs."""

from collections.abc import Callable
from pathlib import Path

from marginstream.demo.market import Market
from marginstream.errors import InputError
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import sent_events

# Touched after each spell of trading, for a health check.
HEARTBEAT = "heartbeat"
SPELL_S = 5
SPELLS_PER_PARAMETER_SET = 60


async def feed(cluster: Cluster, folder: Path, rate: int, say: Callable[[str], None]) -> None:
    """Until cancelled."""
    await _refuse_topics_in_use(cluster, folder)
    market = Market(cluster, folder)
    await market.publish_parameters()
    async with cluster.producer() as producer:
        await market.open(producer)
        say(f"sending {rate:,} synthetic trades a second to {cluster.position_changes}")
        while True:
            for _ in range(SPELLS_PER_PARAMETER_SET):
                (folder / HEARTBEAT).touch()
                await market.trade(producer, SPELL_S, rate)
            await market.publish_parameters()


async def _refuse_topics_in_use(cluster: Cluster, folder: Path) -> None:
    """Synthetic parameters would take the place of the real ones, for every account."""
    own = tuple(f"{(folder / name).as_uri()}/" for name in ("first", "second"))
    if any(not file.uri.startswith(own) for event in await sent_events(cluster) for file in event.files):
        cause = "has parameters that this feed did not send, so nothing is sent. Choose another --topic-prefix"
        raise InputError(cause, cluster.parameter_files)
