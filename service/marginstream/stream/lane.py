"""One input partition's owner: fence, restore, run, and on any error drop everything and begin again."""

import asyncio
import gc
import logging
import time
from collections.abc import Awaitable, Callable

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from marginstream.book import Book
from marginstream.stream.aiokafka_fixes import as_decoded
from marginstream.stream.cluster import Cluster
from marginstream.stream.halt import START_AGAIN, Halt
from marginstream.stream.metrics import Counts, LaneStatus
from marginstream.stream.outbox import Outbox
from marginstream.stream.parameter_feed import ParameterFeed
from marginstream.stream.placing import partition_of
from marginstream.stream.reading import read_until
from marginstream.stream.retrying import Backoff
from marginstream.stream.settings import Settings
from marginstream.stream.state import Image, Saver, restore
from marginstream.stream.tenure import Tenure
from marginstream.stream.topics import Layout

log = logging.getLogger(__name__)

BATCH_RECORDS_MAX = 8_000
POLL_MS = 100
FAILURES_OF_A_LOOP = 3
# aiokafka's sequence numbers go negative at 2**31, and a new producer starts them again.
TENURE_RECORDS_MAX = 2**31 - 2**24


class Lane:
    """`may_open` returns when the group is not rebalancing, so a lane that has just been fenced does not fence back."""

    def __init__(
        self,
        cluster: Cluster,
        settings: Settings,
        layout: Layout,
        partition: int,
        feed: ParameterFeed,
        counts: Counts,
        may_open: Callable[[], Awaitable[object]],
    ) -> None:
        self.status = LaneStatus()
        self.stopping = False
        self._cluster = cluster
        self._settings = settings
        self._layout = layout
        self._partition = partition
        self._input = TopicPartition(cluster.position_changes, partition)
        self._feed = feed
        self._counts = counts
        self._may_open = may_open
        self._failures = 0

    async def run(self) -> None:
        backoff = Backoff()
        while not self.stopping:
            await self._may_open()
            try:
                await self._hold()
            except Halt as halt:
                raise Halt(f"partition {self._partition}: {halt}") from None
            except Exception as error:  # Being fenced has several faces, a bare AssertionError among them.
                self._counts.lane_restarts.inc()
                self._failures += 1
                log.warning("lane restarts", extra={"partition": self._partition, "error": repr(error)}, exc_info=True)
            else:
                continue
            # The error's frames hold the dropped book, and full collections are rare.
            gc.collect()
            await backoff.wait()

    async def _hold(self) -> None:
        async with self._cluster.producer(self._cluster.lane_id(self._partition)) as producer:
            try:
                await self._hold_with(producer)
            except Halt:
                # A lane that has been fenced may have seen its successor's clean-up as damage; then this fails.
                await self._mark(producer)
                raise

    async def _hold_with(self, producer: AIOKafkaProducer) -> None:
        started, status = time.monotonic(), self.status
        book, saver = await self._restore(await self._mark(producer))
        status.restore_s = time.monotonic() - started
        tenure = Tenure(self._cluster, self._layout, self._partition, producer, book, saver, self._feed, self._counts)
        about = {"partition": self._partition, "accounts": len(book.accounts), "offset": tenure.next_offset}
        log.info("restored", extra={**about, "seconds": status.restore_s})
        async with self._cluster.consumer(key_deserializer=as_decoded) as consumer:
            consumer.assign([self._input])
            consumer.seek(self._input, tenure.next_offset)
            try:
                await self._await_parameters(consumer, tenure)
                tenure.switch_versions()
                status.book = book
                await self._serve(consumer, tenure)
            finally:
                status.book = None

    async def _mark(self, producer: AIOKafkaProducer) -> int:
        """Commits an empty state record. Only the owner can, and all that earlier owners committed lies before it."""
        outbox = Outbox(producer)
        outbox.add(self._cluster.state, self._partition, [(b"open", None)])
        (receipt,) = await outbox.commit()
        return int(receipt.offset)

    async def _restore(self, end: int) -> tuple[Book, Saver]:
        place, count = TopicPartition(self._cluster.state, self._partition), self._layout.partition_count
        latest: dict[bytes, bytes] = {}
        marked = False
        options = {"auto_offset_reset": "earliest", "max_partition_fetch_bytes": 8 * 2**20, "fetch_max_wait_ms": 50}
        async with self._cluster.consumer(key_deserializer=as_decoded, **options) as consumer:
            consumer.assign([place])
            async for records in read_until(consumer, place, end + 1):
                # Restoring again and again, only to fail, is no progress.
                if self._failures < FAILURES_OF_A_LOOP:
                    self.status.progress()
                for record in records:
                    marked |= record.offset == end
                    if record.offset < end:
                        latest.pop(record.key, None)
                        if record.value is not None:
                            latest[record.key] = record.value
        if not marked:
            # Had compaction taken an abort marker from ahead of us, committed records would have looked aborted.
            raise TimeoutError("reading the state took longer than the topic's delete.retention.ms")
        book = Book(
            partition=self._partition,
            owns=lambda key: count == 1 or partition_of(key, count) == self._partition,
            remember=self._settings.remember,
            kept_bytes_max=self._settings.kept_bytes_max,
        )

        def build() -> Saver:
            image = Image(count)
            image.apply_all((key, latest.pop(key)) for key in list(latest))
            return restore(image, book)

        return book, await asyncio.to_thread(build)

    async def _await_parameters(self, consumer: AIOKafkaConsumer, tenure: Tenure) -> None:
        said: dict[str, int] = {}
        while not self.stopping and ((awaited := tenure.awaited_events()) or not self._feed.settled):
            if self._feed.settled and awaited != said:
                said = awaited
                log.warning(
                    "waiting for the parameter events that this partition last used, or later ones",
                    extra={"partition": self._partition, "offsets": awaited},
                )
            # The first change is read only so that its age is reported.
            if self.status.oldest_arrival_ms is None and await self._poll(consumer, tenure, POLL_MS, 1):
                consumer.seek(self._input, tenure.next_offset)
            await asyncio.sleep(0.02)
            self.status.progress()

    async def _serve(self, consumer: AIOKafkaConsumer, tenure: Tenure) -> None:
        while not self.stopping and tenure.records_handled < TENURE_RECORDS_MAX:
            records = await self._poll(consumer, tenure, 0 if tenure.has_work else POLL_MS, BATCH_RECORDS_MAX)
            tenure.switch_versions()
            # Past any transaction markers: were the checkpoint short of them, their deletion would look like loss.
            position = await consumer.position(self._input)
            if records or tenure.has_work or position != tenure.next_offset:
                await tenure.commit(records, position)
                if tenure.next_offset != position:
                    consumer.seek(self._input, tenure.next_offset)
            self.status.oldest_arrival_ms = None
            self.status.next_offset = tenure.next_offset
            self._failures = 0
            self.status.progress()

    async def _poll(self, consumer: AIOKafkaConsumer, tenure: Tenure, wait_ms: int, most: int) -> list[ConsumerRecord]:
        try:
            fetched = await consumer.getmany(timeout_ms=wait_ms, max_records=most)
        except OffsetOutOfRangeError:
            raise Halt(
                f"offset {tenure.next_offset} of {self._input.topic} is next, and is no longer there: changes were "
                f"deleted before they were read, or the topic was made again. {START_AGAIN}"
            ) from None
        records: list[ConsumerRecord] = fetched.get(self._input, [])
        if records:
            self.status.oldest_arrival_ms = records[0].timestamp
        if records or (consumer.highwater(self._input) or 0) <= (consumer.last_stable_offset(self._input) or 0):
            self.status.blind_since_s = None
        elif self.status.blind_since_s is None:
            self.status.blind_since_s = time.time()
        return records
