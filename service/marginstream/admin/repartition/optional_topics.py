"""Carries prices, closes, expiries and restrictions to the new topics, where both deployments have those topics."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from aiokafka import ConsumerRecord, TopicPartition

from marginstream.admin.expiries import read_expiries
from marginstream.admin.restrictions import read_restrictions
from marginstream.kafka import topics
from marginstream.kafka.batch_sender import BatchSender
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import STALL_TIMEOUT_S, read_all
from marginstream.kafka.errors import FatalError
from marginstream.kafka.protocol.metadata import AclOperation
from marginstream.messages import Expiry, Refusal, Restriction, decode_control, decode_price, encode
from marginstream.messages.limits import STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.times import datetime_of, microseconds
from marginstream.state.records import ExpiriesTaken, StateSummary
from marginstream.worker.restriction_log import RestrictionLog


async def find_carried(old: Cluster, new: Cluster) -> tuple[dict[str, str], list[str]]:
    """Returns the id of each old topic that can be copied, by its name, and why any other cannot."""
    carried, problems = {}, []
    async with old.admin() as admin:
        for source, target in ((old.prices, new.prices), (old.controls, new.controls)):
            readable = await topics.check_optional(admin, old, source, AclOperation.Read)
            writable = await topics.check_optional(admin, new, target, AclOperation.Write)
            if readable.topic_id and writable.topic_id:
                carried[source] = readable.topic_id
            else:
                problems.append(f"{source} is not copied: {readable.problem or writable.problem}")
    return carried, problems


def came_too_early(old: Cluster, record: ConsumerRecord) -> bool:
    """Tells whether this is a price, close or expiry that was stamped in the future. A later copy might be accepted."""
    if record.value and record.topic in (old.prices, old.controls):
        with suppress(Refusal):
            message = decode_price(record.value) if record.topic == old.prices else decode_control(record.value)
            is_ahead = microseconds(message.time) > record.timestamp * 1000 + STAMP_AHEAD_MICROSECONDS_MAX
            return bool(is_ahead and not isinstance(message, Restriction))
    return False


def value_to_copy(old: Cluster, record: ConsumerRecord) -> bytes | None:
    """A restriction that was stamped ahead counts from its arrival. Its copy arrives later, so it is stamped anew."""
    value: bytes | None = record.value
    if value and record.topic == old.controls:
        with suppress(Refusal):
            control, arrival = decode_control(value), datetime_of(record.timestamp * 1000)
            if isinstance(control, Restriction) and control.time > arrival:
                control.time = arrival
                return encode(control)
    return value


async def copy_restrictions(old: Cluster, new: Cluster, summaries: Sequence[StateSummary], is_carried: bool) -> None:
    """Copies each scope's latest restriction. Raises FatalError if any that was in force would be left behind."""
    log = await read_restrictions(old) if is_carried else RestrictionLog()
    if lost := [house for summary in summaries for house in log.lost(summary.progress.restrictions_seen)]:
        raise FatalError(
            f"{lost[0]} has restrictions that cannot be copied from {old.controls} to {new.controls}. Mend those "
            "topics or their ACLs, or send the restrictions again if they have been lost"
        )
    if latest := log.restrictions.latest():
        await _send_controls(new, latest)


async def copy_expiries(old: Cluster, new: Cluster, summaries: Sequence[StateSummary], topic_id: str) -> None:
    """Copies every expiry that no partition has refused. Those that are copied again later are harmless repeats."""
    taken = [one.progress.expiries_taken.get(topic_id, ExpiriesTaken()) for one in summaries]
    refused = {offset for one in taken for offset in one.refused}
    if expiries := [expiry for expiry, offset in await read_expiries(old) if offset not in refused]:
        await _send_controls(new, expiries)


async def _send_controls(new: Cluster, controls: Sequence[Expiry | Restriction]) -> None:
    async with new.producer() as producer, asyncio.timeout(STALL_TIMEOUT_S):
        sender = BatchSender(producer)
        sender.add(new.controls, 0, [(None, encode(one)) for one in controls])
        await sender.send()


async def copy_prices(old: Cluster, new: Cluster) -> tuple[int, int]:
    """Copies the prices so far. Returns the old offset to go on from, and the new offset of the last copy or -1."""
    source = TopicPartition(old.prices, 0)
    async with old.consumer(fetch_max_wait_ms=20) as consumer, new.producer() as producer:
        async for records in read_all(consumer, source):
            sender = BatchSender(producer)
            sender.add(new.prices, 0, [(one.key, one.value) for one in records if not came_too_early(old, one)])
            async with asyncio.timeout(STALL_TIMEOUT_S):
                await sender.send()
        position = await consumer.position(source)
        consumer.assign([target := TopicPartition(new.prices, 0)])
        last = (await consumer.end_offsets([target]))[target] - 1
    return position, last
