"""Sending changes and parameter events, and following a topic, for commands other than the worker."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterable
from contextlib import suppress

from aiokafka import AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from marginstream.kafka import topics
from marginstream.kafka.batch_sender import BatchSender
from marginstream.kafka.cluster import BATCH_BYTES, Cluster
from marginstream.kafka.consumer import STALL_TIMEOUT_S, read_all
from marginstream.kafka.errors import FatalError
from marginstream.kafka.partitioner import partition_of
from marginstream.kafka.topic_metadata import AclOperation
from marginstream.messages import ParameterEvent, Refusal, decode_event, encode

Keyed = tuple[bytes | None, bytes]

TOPIC_CHECK_INTERVAL_S = 5


async def ensure_topic(
    cluster: Cluster, name: str, partitions: int | None = None, need: AclOperation = AclOperation.Write
) -> int:
    """Its partition count. A broker left to create it would give it the wrong settings."""
    async with cluster.admin() as admin:
        await topics.require_acls(admin, {name: [need]})
        return (await topics.ensure(admin, cluster, [name], create=True, partitions=partitions))[name]


async def send_changes(producer: AIOKafkaProducer, topic: str, partition_count: int, changes: Iterable[Keyed]) -> int:
    """Returns how many, once the brokers have them all."""
    waiting: defaultdict[int, list[Keyed]] = defaultdict(list)
    count = size = 0

    async def flush() -> None:
        sender = BatchSender(producer)
        for partition, records in waiting.items():
            sender.add(topic, partition, records)
        waiting.clear()
        async with asyncio.timeout(STALL_TIMEOUT_S):
            await sender.send()

    for key, payload in changes:
        waiting[partition_of(key, partition_count) if key else 0].append((key, payload))
        count += 1
        size += len(payload)
        if size > BATCH_BYTES:
            await flush()
            size = 0
    await flush()
    return count


async def send_event(cluster: Cluster, event: ParameterEvent) -> int:
    """Returns its offset."""
    await ensure_topic(cluster, cluster.parameter_files)
    async with cluster.producer() as producer, asyncio.timeout(STALL_TIMEOUT_S):
        receipt = await producer.send_and_wait(cluster.parameter_files, encode(event), event.house.encode(), 0)
    return int(receipt.offset)


async def sent_events(cluster: Cluster) -> list[ParameterEvent]:
    """Oldest first, without those that cannot be read."""
    await ensure_topic(cluster, cluster.parameter_files, need=AclOperation.Read)
    events = []
    async with cluster.consumer(fetch_max_wait_ms=20) as consumer:
        async for records in read_all(consumer, TopicPartition(cluster.parameter_files, 0)):
            for record in records:
                with suppress(Refusal):
                    events.append(decode_event(record.value or b""))
    return events


async def follow(
    cluster: Cluster, topic: str, *, from_beginning: bool, for_ever: bool = True
) -> AsyncGenerator[list[ConsumerRecord], None]:
    """Committed records of every partition, with an empty list whenever there are none.

    It waits for a topic that does not exist yet, and raises FatalError if the topic is then deleted.
    """
    async with cluster.admin() as admin:
        await topics.require_acls(admin, {topic: [AclOperation.Read]})
        while not (count := (await topics.partition_counts(admin, cluster, [topic])).get(topic)):
            if not for_ever:
                return
            yield []
            await asyncio.sleep(0.2)
        ids, check_at_s = await topics.ids_of(admin, [topic]), time.monotonic() + TOPIC_CHECK_INTERVAL_S
    places = [TopicPartition(topic, partition) for partition in range(count)]
    async with cluster.consumer(auto_offset_reset="earliest") as consumer:
        consumer.assign(places)
        ends = await consumer.end_offsets(places)
        for place in places if not from_beginning else ():
            consumer.seek(place, ends[place])
        while for_ever or [place for place in places if await consumer.position(place) < ends[place]]:
            if time.monotonic() >= check_at_s:
                # The consumer sits out an outage, and the next check will do.
                with suppress(KafkaError):
                    if await topics.deleted_since(consumer, ids):
                        raise FatalError(f"the topic {topic} has been deleted, so what follows would not continue it")
                check_at_s = time.monotonic() + TOPIC_CHECK_INTERVAL_S
            fetched = await consumer.getmany(timeout_ms=100)
            yield [record for records in fetched.values() for record in records]
