"""Reads what an audit needs from Kafka. It creates and writes nothing."""

from collections.abc import Callable
from contextlib import aclosing, suppress
from datetime import timedelta

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from msgspec.structs import replace

from marginstream.admin.audit.calls import close_of
from marginstream.admin.audit.decisions import DecisionRebuild
from marginstream.admin.audit.rebuilding import Published, Rebuild
from marginstream.admin.audit.valuations import PriceLog
from marginstream.errors import InputError
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import offset_range, read_all, read_until
from marginstream.messages import Call, Decision, ParameterEvent, Refusal, decode_close, decode_decision, decode_event
from marginstream.methods import Version


async def event_of(cluster: Cluster, result: Published) -> ParameterEvent:
    """Returns the parameter event that the message names."""
    source = await _existing_partition(cluster, cluster.parameter_files, 0)
    async with cluster.consumer(fetch_max_wait_ms=20) as consumer, aclosing(read_all(consumer, source)) as batches:
        async for records in batches:
            for record in records:
                if record.offset == result.parameters_offset:
                    with suppress(Refusal):
                        event = decode_event(record.value or b"")
                        if (event.house, event.version) == (result.house, result.parameters):
                            return event
    cause = f"version {result.parameters} of {result.house} is not at offset {result.parameters_offset}"
    raise InputError(f"{cause}. Check --topic-prefix, or give the files with -p", source.topic)


async def read_input(cluster: Cluster, partition: int, last_offset: int, rebuild: Rebuild) -> None:
    """Gives `rebuild` the partition's changes, from the first that Kafka still has up to `last_offset`."""
    source = await _existing_partition(cluster, cluster.position_changes, partition)
    async with cluster.consumer(fetch_max_wait_ms=20, max_partition_fetch_bytes=8 * 2**20) as consumer:
        first, end = await offset_range(consumer, source)
        if last_offset >= end:
            cause = f"partition {partition} has not reached offset {last_offset}, so the result is not of this log"
            raise InputError(cause, source.topic)
        if last_offset < first:
            cause = f"the log no longer reaches back to offset {last_offset}: partition {partition} begins at {first}"
            raise InputError(cause, source.topic)
        rebuild.first_offset = first
        consumer.seek(source, first)
        try:
            async for records in read_until(consumer, source, last_offset + 1):
                for record in records:
                    if record.offset <= last_offset:
                        rebuild.take(record.value or b"", record.key, record.offset, record.timestamp)
        except OffsetOutOfRangeError:
            raise InputError("the start of the log was deleted while it was read; try again", source.topic) from None


async def read_prices(cluster: Cluster, prices: PriceLog) -> None:
    """Gives `prices` the records that compaction has left, up to its last offset."""
    await _read_up_to(cluster, cluster.prices, prices.last_offset, prices.take)


async def rebuild_decision(
    cluster: Cluster, published: Decision, version: Version | None, remember: timedelta
) -> DecisionRebuild:
    assert published.partition is not None
    assert published.offset is not None
    prices = PriceLog(published, version) if version else None
    if prices and published.prices_offset is not None:
        await read_prices(cluster, prices)
    rebuild, key = DecisionRebuild(published, prices, remember), published.account_id().key()
    if published.controls_offset is not None:
        await _read_up_to(cluster, cluster.controls, published.controls_offset, rebuild.take_control)
    source = await _existing_partition(cluster, cluster.decisions, published.partition)
    async with cluster.consumer(fetch_max_wait_ms=20) as consumer, aclosing(read_all(consumer, source)) as batches:
        async for records in batches:
            for record in records:
                if record.key == key:
                    with suppress(ValueError):
                        rebuild.take_published(decode_decision(record.value or b""))
    await read_input(cluster, published.partition, published.offset, rebuild)
    return rebuild


async def offset_of_close(cluster: Cluster, call: Call) -> int | None:
    """Returns the offset in `controls` of a close with the call's business date, cut-off and deadline."""
    source, wanted = await _existing_partition(cluster, cluster.controls, 0), close_of(call)
    async with cluster.consumer(fetch_max_wait_ms=20) as consumer, aclosing(read_all(consumer, source)) as batches:
        async for records in batches:
            for record in records:
                with suppress(Refusal):
                    if replace(decode_close(record.value or b"").with_business_date(), revision=0) == wanted:
                        return int(record.offset)
    return None


async def _read_up_to(cluster: Cluster, topic: str, last_offset: int, take: Callable[[bytes, int, int], None]) -> None:
    source = await _existing_partition(cluster, topic, 0)
    async with cluster.consumer(fetch_max_wait_ms=20, max_partition_fetch_bytes=8 * 2**20) as consumer:
        first, end = await offset_range(consumer, source)
        if last_offset >= end:
            raise InputError(f"has not reached offset {last_offset}, so the message is not of this log", topic)
        consumer.seek(source, first)
        async for records in read_until(consumer, source, last_offset + 1):
            for record in records:
                if record.offset <= last_offset:
                    take(record.value or b"", record.offset, record.timestamp)


async def _existing_partition(cluster: Cluster, topic: str, partition: int) -> TopicPartition:
    async with cluster.admin() as admin:
        count = (await topics.readable_partition_counts(admin, cluster, [topic])).get(topic, 0)
    if not 0 <= partition < count:
        raise InputError(
            f"{f'has no partition {partition}' if count else 'does not exist'}; check --topic-prefix", topic
        )
    return TopicPartition(topic, partition)
