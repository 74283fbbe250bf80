"""Consumes the workers' topics, the prices and the restrictions into the desk's view. It joins no consumer group."""

import asyncio
import logging
import time
from collections.abc import Sequence

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from marginstream.desk.api.accounts import RECENT_MAX
from marginstream.desk.view import View
from marginstream.desk.view.freshness import EndOffsets
from marginstream.desk.view.parameter_status import Waits
from marginstream.kafka import topics
from marginstream.kafka.access import AccessDeniedError
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError
from marginstream.kafka.protocol.metadata import AclOperation
from marginstream.parameters import Loader
from marginstream.worker.control_feed import ControlFeed
from marginstream.worker.parameter_feed import ParameterFeed
from marginstream.worker.price_feed import PriceFeed

log = logging.getLogger(__name__)

END_OFFSETS_INTERVAL_S = 0.25
VALUATIONS_CHECK_INTERVAL_S = 2
REQUEST_TIMEOUT_S = 15
# HTTP requests share the event loop with the reader and wait while it works, so it works in small batches.
BATCH_RECORDS_MAX = 200
# Between two batches it works ahead for at most this long, or while it starts for the longer time.
WORK_AHEAD_S, WORK_AHEAD_AT_START_S = 0.05, 0.5
# At start-up it reads about this many of the latest results, and as many valuations; see `view/recomputed.py`.
READ_BACK = 200_000
# This is Kafka's default for delete.retention.ms. It is assumed if the desk may not read the state topic's settings.
DELETE_RETENTION_S = 24 * 3600


class ViewOutdatedError(Exception):
    """Records that the view needs are gone from Kafka, so the topics must be read again from their start."""


class _TopicMissingError(FatalError):
    """Kafka answers, but lacks a topic."""


class TopicReader:
    """Keeps `view` up to date. It replaces `view` whenever it starts again, so callers must not hold on to one."""

    def __init__(self, cluster: Cluster, loader: Loader, stale_after_s: float, read_back: int = READ_BACK) -> None:
        self._read_back = read_back
        self._cluster = cluster
        self._stale_after_s = stale_after_s
        self._feed = ParameterFeed(cluster, loader)
        self._prices = PriceFeed(cluster, self._feed)
        self._controls = ControlFeed(cluster)
        # Why the valuations topic is not consumed, if it is not. A deployment with no marked account does not need it.
        self._valuations_problem: str | None = None
        self._delete_retention_s = float(DELETE_RETENTION_S)
        self._waits = Waits()
        self._topic_ids: dict[str, str] = {}
        self._stop_serving("waiting for Kafka")

    async def run(self) -> None:
        """Reads until cancelled.

        Raises FatalError if Kafka denies access at start-up, or if the parameter topic is deleted and created again.
        """
        partitions = await self._wait_for_topics(at_start=True)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._feed.run())
                tasks.create_task(self._prices.run())
                tasks.create_task(self._controls.follower.run())
                await self._build_views(partitions)
        except* FatalError as errors:
            raise errors.exceptions[0] from None

    async def _build_views(self, partitions: Sequence[TopicPartition]) -> None:
        """Builds a view, and starts on a new one whenever the last cannot be brought up to date."""
        backoff = Backoff(first_s=1, longest_s=30)
        while True:
            try:
                await self._build_view(partitions)
            except (ViewOutdatedError, FatalError) as error:
                log.warning("the desk starts again", extra={"error": str(error)})
                self._stop_serving(f"starting again: {error}")
                await backoff.wait()
                topic, earlier_ids = self._cluster.parameter_files, self._topic_ids
                partitions = await self._wait_for_topics(at_start=False)
                if self._topic_ids[topic] != earlier_ids[topic]:
                    raise FatalError(f"{topic} has been deleted and made again. Start the desk again") from None

    def _stop_serving(self, reason: str) -> None:
        self.view = View(partition_count=0)
        self.view.waiting_for = reason

    async def _wait_for_topics(self, *, at_start: bool) -> list[TopicPartition]:
        backoff = Backoff()
        while True:
            try:
                async with asyncio.timeout(2 * REQUEST_TIMEOUT_S), self._cluster.admin() as admin:
                    return await self._check_topics(admin)
            except (KafkaError, OSError, FatalError) as error:
                if at_start and isinstance(error, AccessDeniedError):
                    raise FatalError(f"{self._cluster.bootstrap}: {error}") from None
                lacks_topics = isinstance(error, _TopicMissingError)
                state = "Kafka answers, but lacks a topic" if lacks_topics else "waiting for Kafka"
                self._stop_serving(f"{state}: {_cause(error)}")
                self.view.lacks_topics = lacks_topics
                log.warning(state, extra={"bootstrap": self._cluster.bootstrap, "error": _cause(error)})
                await backoff.wait()

    async def _check_topics(self, admin: AIOKafkaAdminClient) -> list[TopicPartition]:
        """Checks that the topics exist and may be read, and returns the partitions to consume."""
        cluster = self._cluster
        consumed = [cluster.state, cluster.results, cluster.rejects, cluster.alerts]
        await topics.require_acls(admin, {name: [AclOperation.Read] for name in (*consumed, cluster.parameter_files)})
        counts = await topics.partition_counts(admin, cluster)
        if missing := [name for name in topics.topics_of(cluster) if name not in counts]:
            raise _TopicMissingError(
                f"the topic {missing[0]} does not exist, or Describe on it is denied. A worker creates it"
            )
        topics.check_counts(cluster, counts, counts[cluster.state])
        self._topic_ids = await topics.ids_of(admin, topics.topics_of(cluster))
        try:
            settings = await topics.check_settings(admin, cluster, [cluster.state])
            self._delete_retention_s = int(settings[cluster.state]["delete.retention.ms"]) / 1000
        except AccessDeniedError as denied:
            log.warning("delete.retention.ms is taken to be a day", extra={"error": str(denied)})
        valuations = await self._check_valuations(admin, counts[cluster.state])
        self._valuations_problem = valuations.problem
        if valuations.topic_id is not None:
            consumed.append(cluster.valuations)
            self._topic_ids[cluster.valuations], counts[cluster.valuations] = valuations.topic_id, counts[cluster.state]
        return [TopicPartition(name, number) for name in consumed for number in range(counts[name])]

    async def _check_valuations(self, admin: AIOKafkaAdminClient, partition_count: int) -> topics.OptionalTopic:
        cluster = self._cluster
        return await topics.check_optional(admin, cluster, cluster.valuations, AclOperation.Read, partition_count)

    async def _watch_for_valuations(self, view: View) -> None:
        """Has the desk start again once it has marked accounts, and can read the valuations that it could not."""
        while self._valuations_problem is not None:
            await asyncio.sleep(VALUATIONS_CHECK_INTERVAL_S)
            if view.accounts.marked.by_house():
                async with asyncio.timeout(REQUEST_TIMEOUT_S), self._cluster.admin() as admin:
                    if (problem := (await self._check_valuations(admin, len(view.states))).problem) is None:
                        raise ViewOutdatedError(f"{self._cluster.valuations} can now be read")
                self._valuations_problem = problem

    async def _build_view(self, partitions: Sequence[TopicPartition]) -> None:
        """Reads the topics into a new view. Through an outage the view goes on answering, and says that it is stale."""
        partition_count = sum(partition.topic == self._cluster.state for partition in partitions)
        view = self.view = View(partition_count, self._stale_after_s)
        backoff = Backoff()
        while True:
            try:
                await self._connect_and_read(view, partitions)
            except OffsetOutOfRangeError:
                raise ViewOutdatedError("records were deleted before the desk read them") from None
            except (KafkaError, OSError) as error:
                view.freshness.kafka_error = _cause(error)
                log.warning("the topics cannot be read", extra={"error": _cause(error)})
                await backoff.wait()

    async def _connect_and_read(self, view: View, partitions: Sequence[TopicPartition]) -> None:
        async with (
            self._cluster.consumer(fetch_max_wait_ms=100) as consumer,
            # On the connection that consumes, a request for offsets would wait behind a fetch with nothing to bring.
            self._cluster.consumer() as committed,
            # The committed end stops at any producer's open transaction, and would hide the changes behind it.
            self._cluster.consumer(isolation_level="read_uncommitted") as uncommitted,
        ):
            # This is not a TaskGroup, because before Python 3.13 one that fails leaves its parent marked as cancelled.
            tasks = [
                asyncio.create_task(self._consume(view, consumer, partitions)),
                asyncio.create_task(self._poll_end_offsets(view, committed, uncommitted, partitions)),
                asyncio.create_task(self._watch_for_valuations(view)),
            ]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _poll_end_offsets(
        self,
        view: View,
        committed: AIOKafkaConsumer,
        uncommitted: AIOKafkaConsumer,
        partitions: Sequence[TopicPartition],
    ) -> None:
        """Keeps asking where the topics end, from which the view works out the desk's lag and the workers'."""
        cluster = self._cluster
        inputs = [TopicPartition(cluster.position_changes, number) for number in range(len(view.states))]
        while True:
            asked_at, summaries = time.monotonic(), [state.summary for state in view.states]
            read_offsets = dict(view.freshness.read_offsets)
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                if deleted := await topics.deleted_since(committed, self._topic_ids):
                    raise ViewOutdatedError(f"{deleted[0]} has been deleted")
                ends = await committed.end_offsets(partitions)
                input_ends = await uncommitted.end_offsets(inputs)
            for (topic, number), offset in read_offsets.items():
                if ends[topic, number] < offset:
                    raise ViewOutdatedError(f"{topic} now ends before what was read of it")
            state_ends = {partition: end for partition, end in ends.items() if partition.topic == cluster.state}
            sample = EndOffsets(ends, state_ends, [input_ends[partition] for partition in inputs], summaries)
            view.freshness.add_sample(asked_at, sample)
            await asyncio.sleep(END_OFFSETS_INTERVAL_S)

    async def _consume(self, view: View, consumer: AIOKafkaConsumer, partitions: Sequence[TopicPartition]) -> None:
        offsets = view.freshness.read_offsets
        consumer.assign(partitions)
        if not offsets:
            offsets.update(await self._start_offsets(view, consumer, partitions))
        for partition in partitions:
            consumer.seek(partition, offsets[partition])
        while True:
            fetched = await consumer.getmany(timeout_ms=50, max_records=BATCH_RECORDS_MAX)
            # Compaction may have dropped a tombstone that the desk has not read.
            if time.monotonic() - view.freshness.state_caught_up_at > self._delete_retention_s:
                raise ViewOutdatedError("the desk fell further behind than the state topic's delete.retention.ms")
            for partition, records in fetched.items():
                self._apply_records(view, partition, records)
                offsets[partition] = records[-1].offset + 1
            # The consumer's position also moves past transaction markers, and aborted and compacted records.
            for partition in partitions:
                offsets[partition] = await consumer.position(partition)
            self._apply_parameters(view)
            self._apply_prices(view)
            self._apply_restrictions(view)
            view.freshness.advance(time.monotonic())
            await _work_ahead(view, has_unread=sum(map(len, fetched.values())) == BATCH_RECORDS_MAX)

    async def _start_offsets(
        self, view: View, consumer: AIOKafkaConsumer, partitions: Sequence[TopicPartition]
    ) -> dict[TopicPartition, int]:
        """Only the state is read from its beginning, so that a long history does not slow the start."""
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            starts: dict[TopicPartition, int] = await consumer.beginning_offsets(partitions)
            ends = await consumer.end_offsets(partitions)
        cluster, cut_short = self._cluster, set()
        # Each reject or alert may take two offsets: its own, and that of its transaction's marker.
        reach = dict.fromkeys((cluster.rejects, cluster.alerts), 2 * RECENT_MAX)
        reach |= dict.fromkeys((cluster.results, cluster.valuations), self._read_back // len(view.states))
        for partition in partitions:
            if partition.topic in reach and (start := ends[partition] - reach[partition.topic]) > starts[partition]:
                starts[partition] = start
                cut_short.add(partition.topic)
        view.recompute(results=cluster.results in cut_short, valuations=cluster.valuations in cut_short)
        return starts

    def _apply_records(self, view: View, partition: TopicPartition, records: list[ConsumerRecord]) -> None:
        (topic, number), cluster = partition, self._cluster
        if topic == cluster.state:
            for record in records:
                view.states[number].take(record.key or b"", record.value)
            return
        is_results, is_valuations = topic == cluster.results, topic == cluster.valuations
        for record in records:
            try:
                if is_results:
                    view.accounts.add_result(number, record.key or b"", record.value or b"")
                elif is_valuations:
                    view.accounts.add_valuation(number, record.key or b"", record.value or b"")
                elif topic == cluster.rejects:
                    view.recent.add_reject(record.value or b"", record.timestamp)
                else:
                    view.recent.add_alert(record.value or b"")
            except (ValueError, ArithmeticError, RecursionError) as error:
                about = {"topic": topic, "partition": number, "offset": record.offset, "error": str(error)}
                log.warning("a message that no worker wrote is skipped", extra=about)

    def _apply_parameters(self, view: View) -> None:
        feed, in_force = self._feed, self._feed.in_force
        versions = {house: one.version for house, one in in_force.items()}
        view.use(versions, self._waits.update(feed), {house: one.sent for house, one in in_force.items()})
        view.parameters.holds, view.parameters.published_uris = feed.holds, feed.uris
        if feed.is_started:
            is_started = self._prices.is_started and self._controls.follower.is_started
            view.waiting_for = None if is_started else "reading prices and restrictions"

    def _apply_prices(self, view: View) -> None:
        follower, versions = self._prices.follower, view.parameters.versions
        view.unreadable = [problem for problem in (self._valuations_problem, follower.problem) if problem]
        # Workers may have prices that the desk cannot read, so it must not take the parameter set's for the latest.
        has_prices = follower.has_reached_end and not follower.is_absent
        view.house_marks = {
            house: self._prices.marks_under(house, version) for house, version in versions.items() if has_prices
        }

    def _apply_restrictions(self, view: View) -> None:
        controls, follower = self._controls, self._controls.follower
        controls.forget_deleted_topic()
        problem = controls.problem
        is_missing = any(controls.log.lost(state.summary.progress.restrictions_seen) for state in view.states)
        has_never_had_topic = follower.is_absent and follower.topic_id is None
        view.restrictions = controls.restrictions
        view.restrictions_unknown = problem or ("the topic lacks some that workers have read" if is_missing else None)
        view.has_lost_restrictions = is_missing or (problem is not None and not has_never_had_topic)


async def _work_ahead(view: View, *, has_unread: bool) -> None:
    """Lets requests in between the steps. A desk that is starting reads all that it can first, and then works."""
    await asyncio.sleep(0)
    is_starting = view.not_ready_reason() is not None
    if not (is_starting and has_unread):
        until = time.monotonic() + (WORK_AHEAD_AT_START_S if is_starting else WORK_AHEAD_S)
        while view.work_ahead() and time.monotonic() < until:  # noqa: ASYNC110
            await asyncio.sleep(0)


def _cause(error: Exception) -> str:
    """Describes an error. A timeout has no message of its own."""
    return str(error) or "no answer in time"
