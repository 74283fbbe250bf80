"""One input partition's owner: fence, restore, run, and on any error drop everything and begin again."""

import asyncio
import gc
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, closing

from aiokafka import TopicPartition

from marginstream.book import Book
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.compacted import read_latest
from marginstream.kafka.errors import FatalError
from marginstream.kafka.partitioner import partition_of
from marginstream.kafka.protocol.network_client import NetworkClient
from marginstream.kafka.protocol.transactions import Transaction, TransactionWriter
from marginstream.kafka.topics import Layout
from marginstream.native.packed import Packed
from marginstream.state import Saver, restore
from marginstream.state.records import Checkpoint
from marginstream.worker.monitoring.metrics import Counts, TaskStatus
from marginstream.worker.parameter_feed import ParameterFeed
from marginstream.worker.partition import continuity
from marginstream.worker.partition.book_lock import BookLock
from marginstream.worker.partition.commit_loop import CommitLoop
from marginstream.worker.partition.fetch_buffer import FetchBuffer
from marginstream.worker.partition.processor import PartitionProcessor
from marginstream.worker.settings import Settings

log = logging.getLogger(__name__)

FAILURES_OF_A_LOOP = 3


class PartitionTask:
    """`may_open` returns when the group is not rebalancing, so a lane that has just been fenced does not fence back."""

    def __init__(
        self,
        cluster: Cluster,
        settings: Settings,
        layout: Layout,
        partition: int,
        feed: ParameterFeed,
        counts: Counts,
        book_lock: BookLock,
        may_open: Callable[[], Awaitable[object]],
    ) -> None:
        self.status = TaskStatus()
        self.stopping = False
        self._cluster = cluster
        self._settings = settings
        self._layout = layout
        self._partition = partition
        self._input = TopicPartition(cluster.position_changes, partition)
        self._feed = feed
        self._counts = counts
        self._book_lock = book_lock
        self._state = TopicPartition(cluster.state, partition)
        self._may_open = may_open
        self._topic_ids = continuity.recorded_ids(cluster, layout.topic_ids)
        self._failures = 0

    async def run(self) -> None:
        backoff = Backoff()
        while not self.stopping:
            await self._may_open()
            try:
                await self._hold()
            except FatalError as error:
                raise FatalError(f"partition {self._partition}: {error}") from None
            except Exception as error:
                self._counts.lane_restarts.inc()
                self._failures += 1
                log.warning("lane restarts", extra={"partition": self._partition, "error": repr(error)}, exc_info=True)
            else:
                continue
            # The error's frames hold the dropped book, and full collections are rare.
            gc.collect()
            await backoff.wait()

    async def _hold(self) -> None:
        cluster = self._cluster
        async with AsyncExitStack() as clients:
            with self.status.asking():
                producer = await clients.enter_async_context(
                    cluster.producer(cluster.transactional_id(self._partition))
                )
                client = NetworkClient(producer, self._layout.topic_ids)
                await client.follow(
                    [self._input.topic, cluster.state, cluster.results, cluster.alerts, cluster.rejects]
                )
                writer = TransactionWriter(client)
                mark = await self._mark(writer)
            try:
                await self._hold_with(client, writer, mark)
            except FatalError:
                # A lane that has been fenced may have seen its successor's clean-up as damage; then this fails.
                await self._mark(writer)
                raise

    async def _hold_with(self, client: NetworkClient, writer: TransactionWriter, mark: int) -> None:
        started, status = time.monotonic(), self.status
        book, saver, has_new_ids = await self._restore(client, mark)
        await self._check_continuity(client, saver.checkpoint)
        if has_new_ids:
            await self._save_checkpoint(writer, saver)
        status.restore_s = time.monotonic() - started
        processor = PartitionProcessor(
            self._cluster, self._layout, self._partition, book, saver, self._feed, self._counts
        )
        about = {"partition": self._partition, "accounts": len(book.accounts), "offset": processor.next_offset}
        log.info("restored", extra={**about, "seconds": status.restore_s})
        with closing(FetchBuffer(client, self._input, processor.next_offset, status)) as buffer:
            try:
                await self._await_parameters(buffer, processor)
                async with self._book_lock.lock:
                    processor.switch_versions()
                status.book, status.lost_changes = book, saver.lost_changes
                async with CommitLoop(buffer, writer, processor, self._book_lock, status) as serving:
                    while not self.stopping:
                        if await serving.advance() and status.silent_since_s is None:
                            self._failures = 0
                            status.progress()
            finally:
                status.book = status.lost_changes = None
                status.blind_since_s = status.blind_since_s or status.silent_since_s or time.time()

    async def _mark(self, writer: TransactionWriter) -> int:
        """Commits an empty state record. Only the owner can, and all that earlier owners committed lies before it."""
        transaction = Transaction()
        transaction.add(self._state, Packed.of([(b"open", None)]))
        return (await writer.commit(transaction))[self._state]

    async def _restore(self, client: NetworkClient, end: int) -> tuple[Book, Saver, bool]:
        """Also says whether the topics' ids are other than those that were stored."""
        has_new_ids = False

        def adopt_topics(stored: Checkpoint) -> Checkpoint:
            nonlocal has_new_ids
            has_new_ids = stored.topic_ids != self._topic_ids
            accepted, compacted = self._settings.accepted_topic_ids, self._layout.results_are_compacted
            return continuity.adopt_topics(
                stored, self._cluster, self._topic_ids, accepted, results_are_compacted=compacted
            )

        def progress() -> None:
            # Restoring again and again, only to fail, is no progress.
            if self._failures < FAILURES_OF_A_LOOP:
                self.status.progress()

        latest, count = await read_latest(client, self._state, end, progress), self._layout.partition_count
        book = Book(
            partition=self._partition,
            owns=lambda key: count == 1 or partition_of(key, count) == self._partition,
            remember=self._settings.remember,
            cache_bytes_max=self._settings.cache_bytes_max,
        )
        saver = await asyncio.to_thread(restore, latest.parts(), count, book, adopt_topics)
        return book, saver, has_new_ids

    async def _check_continuity(self, client: NetworkClient, checkpoint: Checkpoint) -> None:
        with self.status.asking():
            if not checkpoint.sequence:
                await continuity.check_state_was_never_written(self._cluster, self._partition, self._topic_ids)
            await continuity.check_last_change(client, self._cluster, self._partition, checkpoint)

    async def _save_checkpoint(self, writer: TransactionWriter, saver: Saver) -> None:
        """In a transaction of its own, so that no result is ever written for a partition that has no checkpoint."""
        transaction = Transaction()
        transaction.add(self._state, saver.save(saver.checkpoint.next_offset, saver.checkpoint.rejected_events))
        await writer.commit(transaction)
        log.info("topic ids recorded", extra={"partition": self._partition, "topic_ids": self._topic_ids})

    async def _await_parameters(self, buffer: FetchBuffer, processor: PartitionProcessor) -> None:
        said: dict[str, int] = {}
        while not self.stopping and ((awaited := processor.awaited_events()) or not self._feed.is_started):
            if self._feed.is_started and awaited != said:
                said = awaited
                log.warning(
                    "waiting for the parameter events that this partition last used, or later ones",
                    extra={"partition": self._partition, "offsets": awaited},
                )
            # The first changes are fetched only so that their age is reported.
            await buffer.wait(0)
            await asyncio.sleep(0.02)
            if self.status.silent_since_s is None:
                self.status.progress()
