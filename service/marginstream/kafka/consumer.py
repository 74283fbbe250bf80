"""Reads topics with aiokafka's consumer, where latency does not matter."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from marginstream.kafka import topics
from marginstream.kafka.cluster import TRANSACTION_TIMEOUT_S, Cluster
from marginstream.kafka.errors import FatalError

# An open transaction can hold up a consumer until it times out, so a read has stalled only after longer than that.
STALL_TIMEOUT_S = 3 * TRANSACTION_TIMEOUT_S
TOPIC_CHECK_INTERVAL_S = 5

Polls = AsyncGenerator[list[ConsumerRecord], None]


async def read_until(consumer: AIOKafkaConsumer, topic_partition: TopicPartition, end: int) -> Polls:
    """Yields records until the consumer's position reaches `end`. The last list may go past it.

    It goes by the position because markers, aborted records and compacted ones use up offsets without being seen.
    """
    reached, deadline = -1, time.monotonic() + STALL_TIMEOUT_S
    while True:
        async with asyncio.timeout(STALL_TIMEOUT_S):
            position = await consumer.position(topic_partition)
        if position >= end:
            return
        if position > reached:
            reached, deadline = position, time.monotonic() + STALL_TIMEOUT_S
        elif time.monotonic() > deadline:
            raise TimeoutError(f"reading {topic_partition.topic} is stuck at offset {position} of {end}")
        if records := (await consumer.getmany(topic_partition, timeout_ms=20)).get(topic_partition):
            yield records


async def offset_range(consumer: AIOKafkaConsumer, topic_partition: TopicPartition) -> tuple[int, int]:
    """Assigns the partition to the consumer, and returns its first offset and its last stable offset."""
    consumer.assign([topic_partition])
    async with asyncio.timeout(STALL_TIMEOUT_S):
        firsts = await consumer.beginning_offsets([topic_partition])
        ends = await consumer.end_offsets([topic_partition])
    return firsts[topic_partition], ends[topic_partition]


async def read_all(consumer: AIOKafkaConsumer, topic_partition: TopicPartition) -> Polls:
    """Yields every record that was committed before the first open transaction, and leaves the consumer there."""
    first, end = await offset_range(consumer, topic_partition)
    consumer.seek(topic_partition, first)
    async for records in read_until(consumer, topic_partition, end):
        yield records


async def follow(cluster: Cluster, topic: str, *, from_beginning: bool, for_ever: bool = True) -> Polls:
    """Yields the committed records of every partition, and an empty list whenever there are none.

    It waits for a topic that does not exist yet, and raises FatalError if the topic is then deleted.
    """
    async with cluster.admin() as admin:
        while not (count := (await topics.readable_partition_counts(admin, cluster, [topic])).get(topic)):
            if not for_ever:
                return
            yield []
            await asyncio.sleep(0.2)
        ids, check_at_s = await topics.ids_of(admin, [topic]), time.monotonic() + TOPIC_CHECK_INTERVAL_S
    sources = [TopicPartition(topic, partition) for partition in range(count)]
    async with cluster.consumer(auto_offset_reset="earliest") as consumer:
        consumer.assign(sources)
        ends = await consumer.end_offsets(sources)
        if not from_beginning:
            for source in sources:
                consumer.seek(source, ends[source])
        while for_ever or any([await consumer.position(source) < ends[source] for source in sources]):
            if time.monotonic() >= check_at_s:
                # The consumer waits out an outage, so a check that fails is left to the next one.
                with suppress(KafkaError):
                    if await topics.deleted_since(consumer, ids):
                        raise FatalError(f"the topic {topic} has been deleted, so what follows would not continue it")
                check_at_s = time.monotonic() + TOPIC_CHECK_INTERVAL_S
            fetched = await consumer.getmany(timeout_ms=100)
            yield [record for records in fetched.values() for record in records]
