"""Reads the topics into a view, in no consumer group."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from marginstream.desk.api.accounts import RECENT_MAX
from marginstream.desk.view import View
from marginstream.desk.view.freshness import Ends
from marginstream.kafka import topics
from marginstream.kafka.access import AccessDeniedError
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError
from marginstream.kafka.protocol.metadata import AclOperation
from marginstream.parameters import Loader
from marginstream.worker.parameter_feed import ParameterFeed

log = logging.getLogger(__name__)

MARK_INTERVAL_S = 0.25
ANSWER_TIMEOUT_S = 15
# Small, since a request waits while one batch is taken in.
BATCH_RECORDS_MAX = 200
REFRESHED_AT_A_TIME = 100
# Kafka's default, for a desk that may not read the state topic's settings.
DELETE_RETENTION_S = 24 * 3600


class Outdated(Exception):
    """The view cannot be brought up to date."""


class TopicReader:
    """`view` is replaced whenever the reading starts again."""

    def __init__(self, cluster: Cluster, loader: Loader, stale_after_s: float) -> None:
        self._cluster = cluster
        self._stale_after_s = stale_after_s
        self._feed = ParameterFeed(cluster, loader)
        self._retention_s = float(DELETE_RETENTION_S)
        # By house, since when its latest parameter event has not been the one in force.
        self._waiting_since: dict[str, float] = {}
        self._feed_was_settled = False
        self._topic_ids: dict[str, str] = {}
        self._wait("waiting for Kafka")

    async def run(self) -> None:
        """Raises FatalError if Kafka denies access at start-up, or the parameter topic is made again."""
        places = await self._until_topics(first=True)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._feed.run())
                await self._keep_following(places)
        except* FatalError as errors:
            raise errors.exceptions[0] from None

    async def _keep_following(self, places: Sequence[TopicPartition]) -> None:
        backoff = Backoff(first_s=1, longest_s=30)
        while True:
            try:
                await self._follow(places)
            except (Outdated, FatalError) as error:
                log.warning("the desk starts again", extra={"error": str(error)})
                self._wait(f"starting again: {error}")
                await backoff.wait()
                parameters, known = self._cluster.parameter_files, self._topic_ids
                places = await self._until_topics(first=False)
                if self._topic_ids[parameters] != known[parameters]:
                    raise FatalError(f"{parameters} has been deleted and made again. Start the desk again") from None

    def _wait(self, why: str) -> None:
        self.view = View(0)
        self.view.awaited = why

    async def _until_topics(self, *, first: bool) -> list[TopicPartition]:
        backoff = Backoff()
        while True:
            try:
                async with asyncio.timeout(2 * ANSWER_TIMEOUT_S), self._cluster.admin() as admin:
                    return await self._find_topics(admin)
            except (KafkaError, OSError, FatalError) as error:
                if first and isinstance(error, AccessDeniedError):
                    raise FatalError(f"{self._cluster.bootstrap}: {error}") from None
                self._wait(f"waiting for Kafka: {_why(error)}")
                log.warning("waiting for Kafka", extra={"bootstrap": self._cluster.bootstrap, "error": _why(error)})
                await backoff.wait()

    async def _find_topics(self, admin: AIOKafkaAdminClient) -> list[TopicPartition]:
        cluster = self._cluster
        followed = (cluster.state, cluster.results, cluster.rejects, cluster.alerts)
        await topics.require_acls(admin, {name: [AclOperation.Read] for name in (*followed, cluster.parameter_files)})
        counts = await topics.partition_counts(admin, cluster)
        if missing := [name for name in topics.topics_of(cluster) if name not in counts]:
            raise FatalError(f"the topic {missing[0]} does not exist, or Describe on it is denied. A worker creates it")
        topics.check_counts(cluster, counts, counts[cluster.state])
        self._topic_ids = await topics.ids_of(admin, topics.topics_of(cluster))
        try:
            settings = await topics.check_settings(admin, cluster, [cluster.state])
            self._retention_s = int(settings[cluster.state]["delete.retention.ms"]) / 1000
        except AccessDeniedError as denied:
            log.warning("delete.retention.ms is taken to be a day", extra={"error": str(denied)})
        return [TopicPartition(name, number) for name in followed for number in range(counts[name])]

    async def _follow(self, places: Sequence[TopicPartition]) -> None:
        """An outage keeps the view, which goes on answering and says that it is stale."""
        view = self.view = View(sum(place.topic == self._cluster.state for place in places), self._stale_after_s)
        backoff = Backoff()
        while True:
            try:
                await self._read_and_mark(view, places)
            except OffsetOutOfRangeError:
                raise Outdated("records were deleted before the desk read them") from None
            except (KafkaError, OSError) as error:
                view.freshness.kafka_error = _why(error)
                log.warning("the topics cannot be read", extra={"error": _why(error)})
                await backoff.wait()

    async def _read_and_mark(self, view: View, places: Sequence[TopicPartition]) -> None:
        async with (
            self._cluster.consumer(fetch_max_wait_ms=100) as reader,
            # On the reader's connection a question would wait behind a fetch that has nothing to bring.
            self._cluster.consumer() as asker,
            # The committed end stops at any producer's open transaction, and would hide the changes behind it.
            self._cluster.consumer(isolation_level="read_uncommitted") as input_asker,
        ):
            work = self._read(view, reader, places), self._mark(view, asker, input_asker, places)
            # Not a TaskGroup: before Python 3.13 one that fails leaves this task marked as being cancelled.
            tasks = [*map(asyncio.create_task, work)]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _mark(
        self, view: View, asker: AIOKafkaConsumer, input_asker: AIOKafkaConsumer, places: Sequence[TopicPartition]
    ) -> None:
        inputs = [TopicPartition(self._cluster.position_changes, number) for number in range(len(view.books))]
        while True:
            asked_at, checkpoints = time.monotonic(), [books.checkpoint for books in view.books]
            read = dict(view.freshness.positions)
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                if deleted := await topics.deleted_since(asker, self._topic_ids):
                    raise Outdated(f"{deleted[0]} has been deleted")
                ends = await asker.end_offsets(places)
                input_ends = await input_asker.end_offsets(inputs)
            if shrunk := [topic for (topic, number), at in read.items() if ends[topic, number] < at]:
                raise Outdated(f"{shrunk[0]} now ends before what was read of it")
            state_ends = {place: end for place, end in ends.items() if place.topic == self._cluster.state}
            view.freshness.mark(asked_at, Ends(ends, checkpoints, state_ends), [input_ends[place] for place in inputs])
            await asyncio.sleep(MARK_INTERVAL_S)

    async def _read(self, view: View, reader: AIOKafkaConsumer, places: Sequence[TopicPartition]) -> None:
        positions = view.freshness.positions
        reader.assign(places)
        if not positions:
            positions.update(await self._starts(reader, places))
        for place in places:
            reader.seek(place, positions[place])
        while True:
            fetched = await reader.getmany(timeout_ms=50, max_records=BATCH_RECORDS_MAX)
            if time.monotonic() - view.freshness.state_read_at > self._retention_s:
                raise Outdated("the desk fell further behind than the state topic's delete.retention.ms")
            for place, records in fetched.items():
                self._take(view, place, records)
                positions[place] = records[-1].offset + 1
            # Past markers, and aborted and compacted records.
            for place in places:
                positions[place] = await reader.position(place)
            self._take_parameters(view)
            view.freshness.advance(time.monotonic())
            await asyncio.sleep(0)
            for books in view.books:
                while books.prepare_again():  # noqa: ASYNC110
                    await asyncio.sleep(0)
            while view.freshness.whole and view.accounts.refresh(REFRESHED_AT_A_TIME):  # noqa: ASYNC110
                await asyncio.sleep(0)

    async def _starts(self, reader: AIOKafkaConsumer, places: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            starts: dict[TopicPartition, int] = await reader.beginning_offsets(places)
            ends = await reader.end_offsets(places)
        for place in places:
            if place.topic in (self._cluster.rejects, self._cluster.alerts):
                # Each may be followed by its transaction's marker.
                starts[place] = max(starts[place], ends[place] - 2 * RECENT_MAX)
        return starts

    def _take(self, view: View, place: TopicPartition, records: list[ConsumerRecord]) -> None:
        topic, cluster = place.topic, self._cluster
        if topic == cluster.state:
            for record in records:
                view.books[place.partition].take(record.key or b"", record.value)
            return
        is_result = topic == cluster.results
        for record in records:
            try:
                if is_result:
                    view.accounts.take_result(place.partition, record.key or b"", record.value or b"")
                elif topic == cluster.rejects:
                    view.recent.take_reject(record.value or b"", record.timestamp)
                else:
                    view.recent.take_alert(record.value or b"")
            except (ValueError, ArithmeticError, RecursionError) as error:
                about = {"topic": topic, "partition": place.partition, "offset": record.offset, "error": str(error)}
                log.warning("a message that no worker wrote is passed over", extra=about)

    def _take_parameters(self, view: View) -> None:
        feed = self._feed
        versions = {house: one.version for house, one in feed.in_force.items()}
        # A wait that is found at start-up may be of any age, and a restart must not begin its grace again.
        since = time.monotonic() if self._feed_was_settled else -math.inf
        self._waiting_since = {
            house: self._waiting_since.get(house, since)
            for house, offset in feed.latest_offsets.items()
            if house not in versions or versions[house].offset != offset
        }
        view.use(versions, self._waiting_since, {house: one.sent for house, one in feed.in_force.items()})
        view.holds, view.published_uris = feed.holds, feed.uris
        if feed.is_started:
            self._feed_was_settled = True
            view.awaited = None


def _why(error: Exception) -> str:
    return str(error) or "no answer in time"
