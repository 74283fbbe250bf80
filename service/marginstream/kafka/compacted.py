"""Reads a partition of a compacted topic into a dict of each key's latest value."""

import asyncio
from collections.abc import Callable

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from marginstream.kafka.consumer import STALL_TIMEOUT_S
from marginstream.kafka.protocol.batches import CompletedFetch
from marginstream.kafka.protocol.fetcher import Fetcher
from marginstream.kafka.protocol.network_client import NetworkClient

FETCH_BYTES = 2 * 2**20
UNPACKED_BYTES = 4 * 2**20


def keep_latest(latest: dict[bytes, bytes], key: bytes | None, value: bytes | None) -> None:
    """Applies one record as compaction would. The dict stays in the order in which its keys were last written."""
    if key is not None:
        latest.pop(key, None)
        if value is not None:
            latest[key] = value


async def read_latest(
    client: NetworkClient, topic_partition: TopicPartition, end_offset: int, on_progress: Callable[[], None]
) -> dict[bytes, bytes]:
    """Returns the latest value of each key among the records before `end_offset`, in the order of the topic.

    The caller has just committed a tombstone at `end_offset`. If compaction has removed it by the time it is reached,
    then abort markers may have gone too, and committed records would have been taken for aborted ones. That raises
    TimeoutError.
    """
    fetcher = Fetcher(client, topic_partition, FETCH_BYTES)
    latest: dict[bytes, bytes] = {}

    async def fetch(position: int) -> CompletedFetch:
        try:
            async with asyncio.timeout(STALL_TIMEOUT_S):
                while True:
                    try:
                        if (fetched := await fetcher.fetch(position)).end > position:
                            return fetched
                    except OffsetOutOfRangeError:
                        position = await client.first_offset(topic_partition)
        except TimeoutError:
            stuck = f"reading {topic_partition.topic} is stuck at offset {position} of {end_offset}"
            raise TimeoutError(stuck) from None

    def apply(fetched: CompletedFetch) -> bool:
        """Returns whether the tombstone at `end_offset` was among the records."""
        position = -1
        while position < fetched.end:
            records, position = fetched.unpack(UNPACKED_BYTES)
            for key, value, offset, _ in records.tuples():
                if offset >= end_offset:
                    return offset == end_offset
                keep_latest(latest, key, value)
        return False

    position = 0
    while position <= end_offset:
        fetched = await fetch(position)
        if await asyncio.to_thread(apply, fetched):
            on_progress()
            return latest
        on_progress()
        position = fetched.end
    raise TimeoutError("reading the state took longer than the topic's delete.retention.ms")
