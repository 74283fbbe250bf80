"""Moves a deployment to topics of another prefix and partition count. The old topics are only read."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from marginstream.admin.repartition.optional_topics import (
    came_too_early,
    copy_expiries,
    copy_prices,
    copy_restrictions,
    find_carried,
    value_to_copy,
)
from marginstream.admin.repartition.state import NewPartition, redistribute
from marginstream.kafka import topics
from marginstream.kafka.batch_sender import BatchSender
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.compacted import keep_latest
from marginstream.kafka.consumer import STALL_TIMEOUT_S, read_all, read_until
from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.kafka.partitioner import partition_of
from marginstream.kafka.protocol.network_client import NetworkClient
from marginstream.kafka.protocol.transactions import Transaction, TransactionWriter
from marginstream.state import Record, StateReader
from marginstream.state.framing import check_header
from marginstream.state.records import FORMAT_WITHOUT_FUNDS, OptionalTopicProgress, TopicIds
from marginstream.worker.partition import continuity

TRANSACTION_BYTES = 4 * 2**20
TRANSACTION_RECORDS = 8_000

Offsets = dict[TopicPartition, int]
Say = Callable[[str], None]


class Move(NamedTuple):
    old: Cluster
    new: Cluster
    partition_count: int
    accepted_topic_ids: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        """The transactional id, and the group whose offsets say how far the old topics have been copied."""
        return f"{self.new.prefix}repartition"


async def copy_books(move: Move, say: Say) -> None:
    """Writes the old deployment's accounts to the new state topic, unless an earlier run has done so."""
    old, new = move.old, move.new
    sources = await _sources(old)
    async with new.admin() as admin:
        counts = await topics.partition_counts(admin, new)
    if (count := counts.get(new.position_changes, move.partition_count)) != move.partition_count:
        raise FatalError(f"{new.position_changes} has {count} partitions, not {move.partition_count}")
    if await _any_written(new, {name: counts.get(name, 0) for name in (new.state, new.parameter_files)}):
        await _copied_offsets(move, sources)
        return
    say(f"reading {old.state}")
    images = await _read_state(old)
    await _check_continuity(move, images)
    events = TopicPartition(old.parameter_files, 0)
    async with old.consumer(fetch_max_wait_ms=20) as consumer:
        event_offsets, events_end = await _renumber_events(consumer, events)
        unread = dict.fromkeys(sources, 0) | {events: events_end}
        for partition, image in enumerate(images):
            unread[TopicPartition(old.position_changes, partition)] = image.summary.next_offset
        await _check_retained(consumer, unread)
    shares = redistribute(images, move.partition_count, event_offsets)
    async with new.admin() as admin:
        names = topics.topics_of(new)
        counts = await topics.ensure_topics(admin, new, names, create=True, partitions=move.partition_count)
        topics.check_counts(new, counts, move.partition_count)
        await topics.check_settings(admin, new, names)
        ids = continuity.recorded_ids(new, await topics.ids_of(admin, names))
        await topics.create_optional(admin, new)
    progress = await _carry_optional_topics(move, images, unread, say)
    for share in shares:
        share.summary.topic_ids, share.summary.progress = ids, progress
    await _write_state(move, shares, unread)
    await _mark_results(move)
    say(f"{sum(len(share.accounts) for share in shares):,} accounts are in {new.state}: start the new workers")


async def copy_input(move: Move, *, for_ever: bool) -> AsyncGenerator[int, None]:
    """Copies, exactly once, the messages that the old workers did not read. Yields each poll's count."""
    old, new = move.old, move.new
    carried, _ = await find_carried(old, new)
    sources = [*await _sources(old), *(TopicPartition(name, 0) for name in carried)]
    controls = [source for source in sources if source.topic == old.controls]
    # The producer is started first, since that ends any transaction that an earlier run left open.
    async with new.producer(move.name) as producer, old.consumer() as consumer:
        copied = await _copied_offsets(move, sources)
        consumer.assign(list(copied))
        for source, offset in copied.items():
            consumer.seek(source, offset)
        ends = await consumer.end_offsets(list(copied))
        consumer.pause(*controls)
        while for_ever or any(copied[source] < end for source, end in ends.items()):
            # A close must not overtake the changes that came before it.
            if all(copied[source] >= end for source, end in ends.items() if source.topic == old.position_changes):
                consumer.resume(*controls)
            try:
                fetched = await consumer.getmany(timeout_ms=100, max_records=TRANSACTION_RECORDS)
            except OffsetOutOfRangeError as error:
                if list(error.args[0]) == [prices := TopicPartition(old.prices, 0)]:
                    # Prices that have expired are older than any parameter set in force.
                    await consumer.seek_to_beginning(prices)
                    continue
                raise FatalError(
                    f"messages of {old.prefix}* were deleted before they were copied. {START_AGAIN}"
                ) from None
            sender = BatchSender(producer)
            for record in (record for records in fetched.values() for record in records):
                if not came_too_early(old, record):
                    sender.add(*_destination(move, record), [(record.key, value_to_copy(old, record))])
            reached = {source: await consumer.position(source) for source in copied}
            if reached != copied:
                await sender.commit(reached, move.name)
                copied = reached
            yield sum(map(len, fetched.values()))


def _destination(move: Move, record: ConsumerRecord) -> tuple[str, int]:
    if record.topic != move.old.position_changes:
        return move.new.prefix + record.topic.removeprefix(move.old.prefix), 0
    count = move.partition_count
    return move.new.position_changes, partition_of(record.key, count) if record.key else record.partition % count


async def _carry_optional_topics(
    move: Move, images: list[StateReader], unread: Offsets, say: Say
) -> OptionalTopicProgress:
    """Adds to `unread` where the copy of prices and closes must go on, and returns the new partitions' progress.

    The prices, expiries and restrictions so far are copied at once, because a worker that started without them could
    clear an alert or accept an order wrongly.
    """
    old, new = move.old, move.new
    carried, problems = await find_carried(old, new)
    for problem in problems if any(image.framing.format > FORMAT_WITHOUT_FUNDS for image in images) else ():
        say(problem)
    await copy_restrictions(old, new, [image.summary for image in images], old.controls in carried)
    if topic_id := carried.get(old.controls):
        await copy_expiries(old, new, [image.summary for image in images], topic_id)
        taken = (image.summary.progress.closes_taken.get(topic_id, -1) for image in images if image.summary.sequence)
        unread[TopicPartition(old.controls, 0)] = min(taken) + 1
    if old.prices not in carried:
        return OptionalTopicProgress()
    unread[TopicPartition(old.prices, 0)], last_copy = await copy_prices(old, new)
    async with new.admin() as admin:
        # The copies include the quotes of contracts that have expired, which are not to be rejected now.
        return OptionalTopicProgress(rejects_sent={(await topics.ids_of(admin, [new.prices]))[new.prices]: last_copy})


async def _sources(old: Cluster) -> list[TopicPartition]:
    """Returns the old partitions whose unread records are to be copied."""
    names = (old.position_changes, old.parameter_files, old.state)
    async with old.admin() as admin:
        counts = await topics.readable_partition_counts(admin, old, names)
    if missing := [name for name in names if name not in counts]:
        raise FatalError(f"the topic {missing[0]} does not exist. --topic-prefix names the deployment to move from")
    changes = [TopicPartition(old.position_changes, number) for number in range(counts[old.position_changes])]
    return [*changes, TopicPartition(old.parameter_files, 0)]


async def _any_written(cluster: Cluster, counts: Mapping[str, int]) -> bool:
    partitions = [TopicPartition(name, number) for name, count in counts.items() for number in range(count)]
    if not partitions:
        return False
    async with cluster.consumer(isolation_level="read_uncommitted") as consumer:
        consumer.assign(partitions)
        return any((await consumer.end_offsets(partitions)).values())


async def _copied_offsets(move: Move, sources: list[TopicPartition]) -> Offsets:
    """Returns how far each source has been copied. Raises FatalError if the new topics hold no finished move."""
    async with move.new.consumer(group_id=move.name) as consumer:
        offsets = {source: await consumer.committed(source) for source in sources}
    if offsets[sources[0]] is None:
        raise FatalError(
            f"the topics {move.new.prefix}* have been written to, and hold no finished move from {move.old.prefix}*. "
            "Choose another --to-prefix"
        )
    return {source: offset or 0 for source, offset in offsets.items()}


async def _read_state(old: Cluster) -> list[StateReader]:
    async with old.admin() as admin:
        count = (await topics.partition_counts(admin, old, [old.state]))[old.state]
    images = []
    async with old.consumer(fetch_max_wait_ms=20, max_partition_fetch_bytes=8 * 2**20) as consumer:
        for partition in range(count):
            source = TopicPartition(old.state, partition)
            latest: dict[bytes, bytes] = {}
            async for records in read_all(consumer, source):
                for record in records:
                    keep_latest(latest, record.key, record.value)
            # If anything was written meanwhile, compaction may have replaced a record with one that was not read.
            async for _ in read_until(consumer, source, (await consumer.end_offsets([source]))[source]):
                raise FatalError(f"{old.state} is being written. Stop its workers first")
            images.append(image := StateReader(_original_partition_count(latest.values(), count)))
            image.apply_all(latest.items())
    return images


async def _check_continuity(move: Move, images: list[StateReader]) -> None:
    """Makes the checks that a worker would, so that a move cannot turn doubtful state into state that looks sound."""
    old = move.old
    if not any(image.summary.sequence for image in images):
        raise FatalError(f"{old.state} holds no books: it has been deleted, or no worker has run. {START_AGAIN}")
    async with old.admin() as admin:
        ids = await topics.ids_of(admin, (old.position_changes, old.parameter_files))
    for image in images:
        # The old results are not read, so it does not matter which topic holds them.
        now = TopicIds(ids[old.position_changes], ids[old.parameter_files], results="")
        image.summary = continuity.adopt_topics(image.summary, old, now, move.accepted_topic_ids)


def _original_partition_count(values: Iterable[bytes], partition_count: int) -> int:
    """Returns the partition count that the state was written for, which is lower if some were added by mistake."""
    value = next(iter(values), b"")
    for count in range(1, partition_count):
        with suppress(FatalError):
            check_header(value, count)
            return count
    return partition_count


async def _renumber_events(consumer: AIOKafkaConsumer, source: TopicPartition) -> tuple[dict[int, int], int]:
    """Maps the old offset of each parameter event to its new one. Also returns the topic's end."""
    new_offsets: dict[int, int] = {}
    async for records in read_all(consumer, source):
        new_offsets |= {event.offset: index for index, event in enumerate(records, len(new_offsets))}
    return new_offsets, await consumer.position(source)


async def _check_retained(consumer: AIOKafkaConsumer, unread: Offsets) -> None:
    consumer.assign(list(unread))
    starts, ends = await consumer.beginning_offsets(list(unread)), await consumer.end_offsets(list(unread))
    for source, offset in unread.items():
        if not starts[source] <= offset <= ends[source]:
            raise FatalError(
                f"offset {offset} of {source.topic}, partition {source.partition}, is next and is no longer there. "
                + START_AGAIN
            )


async def _write_state(move: Move, shares: list[NewPartition], unread: Offsets) -> None:
    """Writes the new state in many transactions. Only the last makes it usable, and commits the copied offsets."""
    state = move.new.state
    async with move.new.producer(move.name) as producer:
        sender = BatchSender(producer)
        for partition, share in enumerate(shares):
            sender.add(state, partition, share.opening())
        receipts = await sender.commit()
        firsts = {receipt.topic_partition: receipt.offset for receipt in reversed(receipts)}
        if any(firsts.values()):
            raise _another_writer(move)
        await _copy_events(move, unread[TopicPartition(move.old.parameter_files, 0)])
        for partition, share in enumerate(shares):
            for records in _split_into_transactions(share.records()):
                sender = BatchSender(producer)
                sender.add(state, partition, records)
                await sender.commit()
        sender = BatchSender(producer)
        for partition, share in enumerate(shares):
            sender.add(state, partition, share.closing())
        await sender.commit(unread, move.name)


async def _copy_events(move: Move, end: int) -> None:
    """Copies the parameter events outside any transaction, because markers would leave gaps in their new offsets."""
    count = 0
    async with move.old.consumer(fetch_max_wait_ms=20) as consumer, move.new.producer() as producer:
        async for records in read_all(consumer, TopicPartition(move.old.parameter_files, 0)):
            if not (events := [(event.key, event.value) for event in records if event.offset < end]):
                continue
            sender = BatchSender(producer)
            sender.add(move.new.parameter_files, 0, events)
            async with asyncio.timeout(STALL_TIMEOUT_S):
                receipts = await sender.send()
            if receipts[0].offset != count:
                raise _another_writer(move)
            count += len(events)


def _another_writer(move: Move) -> FatalError:
    return FatalError(f"something else is writing to the topics {move.new.prefix}*. Choose another --to-prefix")


async def _mark_results(move: Move) -> None:
    """Commits an empty transaction to each partition of the results, which no consumer sees.

    If the new state were deleted before any worker had run, these markers would be the only sign that it had existed.
    """
    async with move.new.producer(move.name) as producer:
        writer = TransactionWriter(NetworkClient(producer, {}))
        await writer.begin([TopicPartition(move.new.results, number) for number in range(move.partition_count)])
        await writer.commit(Transaction())


def _split_into_transactions(records: Iterable[Record]) -> Iterable[list[Record]]:
    batch: list[Record] = []
    size = 0
    for record in records:
        batch.append(record)
        size += len(record[1] or b"")
        if size >= TRANSACTION_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
