"""Reads from the state topic which parameter set the workers have in force, without restoring any book."""

from collections.abc import AsyncIterator
from typing import NamedTuple

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import offset_range, read_all, read_until
from marginstream.parameters.checks.holds import FuturesMargins
from marginstream.state.framing import Framing
from marginstream.state.records import CHANGELOG, ONE_LOT, EntrySummary, OneLotRecord, StateSummary, Used

# How many offsets at the end of a partition are read first, and by how much that grows until it holds an entry.
_TAIL_OFFSETS = 8


class Recorded(NamedTuple):
    used: Used
    partition: int


async def latest_used(cluster: Cluster, house: str) -> Recorded | None:
    """Returns the clearing house's latest event that any partition has used."""
    summaries = await last_summaries(cluster, await _partition_count(cluster))
    found = [Recorded(one.used[house], partition) for partition, one in enumerate(summaries) if house in one.used]
    return max(found, key=lambda one: (one.used.offset or 0, len(one.used.skipped)), default=None)


async def recorded_margins(cluster: Cluster, house: str, recorded: Recorded) -> FuturesMargins | None:
    """Returns the one-lot margins that were stored when that set came into force. This reads the whole partition."""
    framing, key = Framing(await _partition_count(cluster)), ONE_LOT + house.encode()
    margins = None
    async with cluster.consumer(fetch_max_wait_ms=20, max_partition_fetch_bytes=8 * 2**20) as consumer:
        batches = read_all(consumer, TopicPartition(cluster.state, recorded.partition))
        async for found, body in _bodies(batches, framing):
            if found == key:
                record = msgspec.msgpack.decode(body, type=OneLotRecord)
                margins = record.futures if record.version == recorded.used.version else margins
    return margins


async def _partition_count(cluster: Cluster) -> int:
    async with cluster.admin() as admin:
        return (await topics.partition_counts(admin, cluster, [cluster.state]))[cluster.state]


async def last_summaries(cluster: Cluster, partition_count: int) -> list[StateSummary]:
    places = [TopicPartition(cluster.state, partition) for partition in range(partition_count)]
    async with cluster.consumer(fetch_max_wait_ms=20) as consumer:
        return [await last_summary(consumer, one, len(places), *await offset_range(consumer, one)) for one in places]


async def last_summary(
    consumer: AIOKafkaConsumer, place: TopicPartition, partition_count: int, first: int, end: int
) -> StateSummary:
    """Returns the last summary between those offsets of the consumer's partition, or else a blank one."""
    start, length = end, _TAIL_OFFSETS
    while start > first:
        start = max(first, end - length)
        consumer.seek(place, start)
        bodies = _bodies(read_until(consumer, place, end), Framing(partition_count))
        if entries := [body async for key, body in bodies if key.startswith(CHANGELOG)]:
            return msgspec.msgpack.decode(entries[-1], type=EntrySummary).summary
        length *= _TAIL_OFFSETS
    return StateSummary()


async def _bodies(batches: AsyncIterator[list[ConsumerRecord]], framing: Framing) -> AsyncIterator[tuple[bytes, bytes]]:
    """Yields the key and body of each record that is whole."""
    async for records in batches:
        for record in records:
            if (body := framing.join(record.key or b"", record.value)) is not None:
                yield record.key, body
