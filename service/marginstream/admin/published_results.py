"""Reads from the results topic what each account owed at some moment."""

from contextlib import aclosing
from datetime import datetime

from aiokafka import ConsumerRecord, TopicPartition

from marginstream.errors import InputError
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.compacted import keep_latest
from marginstream.kafka.consumer import STALL_TIMEOUT_S, read_all
from marginstream.messages import MarginResult, decode_result
from marginstream.messages.accounts import escape
from marginstream.messages.times import microseconds


async def published_results(cluster: Cluster, house: str, at: datetime | None) -> list[MarginResult]:
    """Returns the last result of each account and silo, among those whose `time` is no later than `at`."""
    async with cluster.admin() as admin:
        count = (await topics.readable_partition_counts(admin, cluster, [cluster.results])).get(cluster.results)
    if not count:
        raise InputError("does not exist; check --topic-prefix", cluster.results)
    latest: dict[bytes, bytes] = {}
    at_ms = microseconds(at) // 1000 if at else 2**62
    try:
        async with cluster.consumer(fetch_max_wait_ms=20, max_partition_fetch_bytes=8 * 2**20) as consumer:
            for partition in range(count):
                async with aclosing(read_all(consumer, TopicPartition(cluster.results, partition))) as batches:
                    async for records in batches:
                        # A record is stamped just after its result's `time`, within the same transaction.
                        if records[0].timestamp > at_ms + STALL_TIMEOUT_S * 1000:
                            break
                        for record in records:
                            if _is_no_later(record, at_ms):
                                keep_latest(latest, record.key, record.value)
        prefix = f"{escape(house)}|".encode()
        return [decode_result(value) for key, value in latest.items() if key.startswith(prefix)]
    except ValueError as error:
        raise InputError(f"holds a message that no worker wrote ({error})", cluster.results) from None


def _is_no_later(record: ConsumerRecord, time_ms: int) -> bool:
    if record.timestamp <= time_ms:
        return True
    return bool(record.value) and microseconds(decode_result(record.value).time) // 1000 <= time_ms
