"""Reads the topics for one receiver, and keeps its place in them as the offsets of a consumer group of its own."""

import asyncio
import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import GroupAuthorizationFailedError, KafkaError

from marginstream.kafka import topics
from marginstream.kafka.access import AccessDeniedError, ExplainedError, denial
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError, describe
from marginstream.kafka.protocol.clients import find_group_coordinator
from marginstream.kafka.protocol.metadata import AclOperation, describe_topics
from marginstream.messages import Refusal
from marginstream.notify.backlog import Backlog
from marginstream.notify.conditions import CONDITIONS, Condition
from marginstream.notify.wording import Kind, Line, wordings

log = logging.getLogger(__name__)

FORMAT = 1
REQUEST_TIMEOUT_S = 15
TOPIC_CHECK_INTERVAL_S = 5
# Kafka forgets an offset some days after its last commit, so offsets are committed even if they have not moved.
COMMIT_INTERVAL_MAX_S = 60
# Brokers allow 4,096 characters of metadata by default.
_CONDITIONS_BYTES_MAX = 3500
_FIRST_START = (
    "Notifications start here, because this receiver is new or Kafka has forgotten its place after a long stop. Any"
    " earlier alert or call that you have not had will not be sent, so see the desk."
)


class Position(NamedTuple):
    """The next offset to read. A topic that is deleted and created again has another id."""

    topic_id: str
    offset: int


class Progress(NamedTuple):
    positions: dict[TopicPartition, Position]
    # The conditions whose beginning has been passed on, and whose end has not.
    conditions: frozenset[Condition]


class _Metadata(msgspec.Struct):
    """This is committed with each offset."""

    format: int
    topic_id: str
    # Nothing from before this time is sent. It also holds for a topic that can be read only later.
    since_ms: int
    conditions: list[Condition]


class Reader:
    def __init__(self, cluster: Cluster, receiver: str, backlog: Backlog, *, from_beginning: bool) -> None:
        # What has gone into the backlog. The sender keeps the conditions.
        self.positions: dict[TopicPartition, Position] = {}
        self.conditions: set[Condition] = set()
        # What the receiver has had, which is where a restart resumes. It is None until the group has been read.
        self.delivered: Progress | None = None
        # Why the topics are not being read, and since when by the monotonic clock.
        self.problem: str | None = "waiting for Kafka"
        self.problem_since_s = time.monotonic()
        # Why each optional topic is not read, or None if it is.
        self.optional_problems: dict[str, str | None] = {}
        self._cluster = cluster
        self._receiver = receiver
        self._group = f"{cluster.prefix}notify-{receiver}"
        self._backlog = backlog
        self._wordings = wordings(cluster)
        self._since_ms = 0 if from_beginning else int(time.time() * 1000)

    @property
    def progress(self) -> Progress:
        return Progress(dict(self.positions), frozenset(self.conditions))

    async def run(self) -> None:
        """Raises FatalError if Kafka denies access at start-up, or if a later release wrote the group's offsets."""
        backoff = Backoff()
        while True:
            try:
                async with self._cluster.admin() as admin:
                    await self._check_group(admin)
                    async with self._cluster.consumer(group_id=self._group) as consumer:
                        await self._follow(admin, consumer)
            except (KafkaError, OSError) as error:
                if self.delivered is None and isinstance(error, AccessDeniedError):
                    raise FatalError(f"{self._cluster.bootstrap}: {error}") from None
                if describe(error) != self.problem:
                    log.warning("the topics are not read", extra={"receiver": self._receiver, "error": describe(error)})
                self.problem_since_s = self.problem_since_s if self.problem else time.monotonic()
                self.problem = describe(error)
                await backoff.wait()

    async def _check_group(self, admin: AIOKafkaAdminClient) -> None:
        try:
            await find_group_coordinator(admin, self._group)
        except GroupAuthorizationFailedError:
            raise denial(f"Read on the group {self._group}") from None

    async def _follow(self, admin: AIOKafkaAdminClient, consumer: AIOKafkaConsumer) -> None:
        """Returns when the topics have changed."""
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            ids = await self._topic_ids(admin)
            consumer.assign(list(ids))
            await self._seek(admin, consumer, ids)
        committed, committed_s, checked_s = None, 0.0, time.monotonic()
        try:
            while True:
                async with asyncio.timeout(REQUEST_TIMEOUT_S):
                    if self.delivered != committed or time.monotonic() - committed_s > COMMIT_INTERVAL_MAX_S:
                        committed, committed_s = await self._commit(consumer, ids), time.monotonic()
                    self.problem = None
                    if time.monotonic() - checked_s > TOPIC_CHECK_INTERVAL_S:
                        if await self._topic_ids(admin) != ids:
                            return
                        checked_s = time.monotonic()
                    for records in (await consumer.getmany(timeout_ms=200, max_records=2000)).values():
                        self._take(records)
                    # The position also moves past transaction markers, whose expiry must not look like a loss.
                    for source, topic_id in ids.items():
                        self.positions[source] = Position(topic_id, await consumer.position(source))
                # A fetch that has records ready does not yield to the other tasks.
                await asyncio.sleep(0)
        except asyncio.CancelledError:
            with suppress(KafkaError, OSError):
                async with asyncio.timeout(2):
                    await self._commit(consumer, ids)
            raise

    async def _topic_ids(self, admin: AIOKafkaAdminClient) -> dict[TopicPartition, str]:
        """Returns the partitions that can be read, each with its topic's id."""
        cluster, read = self._cluster, [AclOperation.Read]
        needs = dict.fromkeys([cluster.alerts, cluster.rejects, cluster.state, cluster.parameter_files], read)
        await topics.require_acls(admin, needs)
        changes = (await describe_topics(admin, [cluster.position_changes]))[cluster.position_changes]
        if changes.topic_id is None and changes.denied:
            raise denial(f"Describe on the topic {cluster.position_changes}")
        names = [name for name in self._wordings if name in needs]
        for name in self._wordings.keys() - needs:
            problem = (await topics.check_optional(admin, cluster, name, AclOperation.Read)).problem
            if problem and problem != self.optional_problems.get(name):
                log.warning("the topic is not read", extra={"topic": name, "error": problem})
            self.optional_problems[name] = problem
            names += [] if problem else [name]
        ids: dict[TopicPartition, str] = {}
        for name, topic in (await describe_topics(admin, names)).items():
            if topic.topic_id is None:
                raise ExplainedError(f"the topic {name} does not exist. A worker creates it")
            ids |= {TopicPartition(name, number): topic.topic_id for number in range(topic.partition_count)}
        return ids

    async def _seek(
        self, admin: AIOKafkaAdminClient, consumer: AIOKafkaConsumer, ids: dict[TopicPartition, str]
    ) -> None:
        sources = list(ids)
        saved = await self._saved(admin, ids)
        since_ms = min((metadata.since_ms for _, metadata in saved.values()), default=self._since_ms)
        firsts, ends = await consumer.beginning_offsets(sources), await consumer.end_offsets(sources)
        by_time = await consumer.offsets_for_times(dict.fromkeys(sources, since_ms))
        self._since_ms, starts = since_ms, {}
        for source, topic_id in ids.items():
            position = self.positions.get(source) or (saved[source][0] if source in saved else None)
            if position is None or position.topic_id != topic_id or position.offset > ends[source]:
                # A search by time may find a record of an open transaction, which lies past the committed end.
                offset = min(by_time[source].offset, ends[source]) if by_time[source] else ends[source]
                position = Position(topic_id, offset)
            starts[source] = position
            if position.offset < firsts[source]:
                self._add(Kind.MISSED, f"Kafka deleted messages of {source.topic} before they were sent. See the desk.")
                position = Position(topic_id, firsts[source])
            self.positions[source] = position
            consumer.seek(source, position.offset)
        if self.delivered is None:
            conditions = next((metadata.conditions for _, metadata in saved.values()), [])
            self.delivered = Progress({}, frozenset(one for one in conditions if one.name in CONDITIONS))
            self.conditions |= self.delivered.conditions
            if not saved and since_ms:
                log.warning("Kafka has no place for the receiver, so it starts from now", extra={"group": self._group})
                self._add(Kind.NOTE, _FIRST_START)
        self.delivered = self.delivered._replace(positions=starts | self.delivered.positions)

    async def _saved(
        self, admin: AIOKafkaAdminClient, ids: dict[TopicPartition, str]
    ) -> dict[TopicPartition, tuple[Position, _Metadata]]:
        """Returns the group's offsets, in the order of `ids`."""
        found = await admin.list_consumer_group_offsets(self._group, partitions=list(ids))
        # aiokafka drops the error of a coordinator that is still loading, which would pass for a first start.
        if len(found) < len(ids):
            raise ExplainedError(f"the offsets of the group {self._group} cannot be read")
        saved = {}
        for source, topic_id in ids.items():
            offset, text = found[source]
            if offset < 0:
                continue
            # Kafka's tools leave the metadata blank when an operator resets the offsets.
            metadata = _Metadata(FORMAT, topic_id, self._since_ms, [])
            with suppress(msgspec.DecodeError):
                metadata = msgspec.json.decode(text, type=_Metadata)
            if metadata.format > FORMAT:
                raise FatalError(f"a later release has written the offsets of the group {self._group}")
            saved[source] = Position(metadata.topic_id, offset), metadata
        return saved

    async def _commit(self, consumer: AIOKafkaConsumer, ids: dict[TopicPartition, str]) -> Progress | None:
        if (delivered := self.delivered) is not None:
            conditions = _as_many_as_fit(delivered.conditions)
            await consumer.commit(
                {
                    source: (offset, msgspec.json.encode(_Metadata(FORMAT, id_, self._since_ms, conditions)).decode())
                    for source, (id_, offset) in delivered.positions.items()
                    if source in ids
                }
            )
        return delivered

    def _take(self, records: list[ConsumerRecord]) -> None:
        for record in records:
            try:
                if record.value and (line := self._wordings[record.topic](record.value)):
                    self._backlog.add(line, datetime.fromtimestamp(record.timestamp / 1000, UTC))
            except (ValueError, ArithmeticError, RecursionError, Refusal) as error:
                about = {"topic": record.topic, "offset": record.offset, "error": str(error)}
                log.warning("a message cannot be read", extra=about)
                self._add(Kind.MISSED, f"A message of {record.topic} cannot be read. notify may be older than workers.")

    def _add(self, kind: Kind, text: str) -> None:
        self._backlog.add(Line(kind, text, text), datetime.now(UTC))


def _as_many_as_fit(conditions: Iterable[Condition]) -> list[Condition]:
    """One that is left out is announced again after a restart."""
    kept = sorted(conditions, key=lambda one: (len(one.house), one))
    while len(msgspec.json.encode(kept)) > _CONDITIONS_BYTES_MAX:
        kept.pop()
    return kept
