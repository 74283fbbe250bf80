"""Reading a partition up to a known offset."""

import asyncio
from collections.abc import AsyncGenerator

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from marginstream.kafka.cluster import TRANSACTION_TIMEOUT_S

STALL_TIMEOUT_S = 3 * TRANSACTION_TIMEOUT_S


async def read_until(
    consumer: AIOKafkaConsumer, place: TopicPartition, end: int
) -> AsyncGenerator[list[ConsumerRecord], None]:
    """Goes by the consumer's position, because markers, aborted and compacted records use up offsets unseen."""
    clock = asyncio.get_running_loop().time
    reached, deadline = -1, clock() + STALL_TIMEOUT_S
    while True:
        async with asyncio.timeout(STALL_TIMEOUT_S):
            position = await consumer.position(place)
        if position >= end:
            return
        if position > reached:
            reached, deadline = position, clock() + STALL_TIMEOUT_S
        elif clock() > deadline:
            raise TimeoutError(f"reading {place.topic} is stuck at offset {position} of {end}")
        if records := (await consumer.getmany(place, timeout_ms=20)).get(place):
            yield records


async def offset_range(consumer: AIOKafkaConsumer, place: TopicPartition) -> tuple[int, int]:
    """Assigns the partition to the consumer, and returns its first offset and the end of what is committed."""
    consumer.assign([place])
    async with asyncio.timeout(STALL_TIMEOUT_S):
        return (await consumer.beginning_offsets([place]))[place], (await consumer.end_offsets([place]))[place]


async def read_all(consumer: AIOKafkaConsumer, place: TopicPartition) -> AsyncGenerator[list[ConsumerRecord], None]:
    """All that is committed before the first open transaction. The consumer is left at the end."""
    first, end = await offset_range(consumer, place)
    consumer.seek(place, first)
    async for records in read_until(consumer, place, end):
        yield records
