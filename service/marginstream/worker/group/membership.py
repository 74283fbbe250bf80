"""Shares the partitions among the workers. The group only decides who runs a lane; fencing is what makes it safe."""

import asyncio
import contextlib
import gc
import logging
import time
from collections.abc import Awaitable, Callable

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import FencedInstanceIdError, InvalidSessionTimeoutError

from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError
from marginstream.worker.group.assignor import StickyAssignor
from marginstream.worker.partition.task import PartitionTask
from marginstream.worker.settings import Settings

log = logging.getLogger(__name__)

STOP_TIMEOUT_S = 5
GROUP_OFFSETS_INTERVAL_S = 2

MakeLane = Callable[[int, Callable[[], Awaitable[object]]], PartitionTask]


class GroupMember(ConsumerRebalanceListener):  # type: ignore[misc]
    """The listener only takes notes: aiokafka swallows its errors and does not wait for it."""

    def __init__(self, cluster: Cluster, settings: Settings, input_id: str, make_lane: MakeLane) -> None:
        self.tasks: dict[int, PartitionTask] = {}
        self.assigned: set[int] | None = None
        self.rebalances = 0
        self._cluster = cluster
        self._settings = settings
        self._input_id = input_id
        self._make_lane = make_lane
        self._assignor = StickyAssignor(cluster.position_changes)
        self._runs: dict[int, asyncio.Task[None]] = {}
        self._consumer: AIOKafkaConsumer | None = None
        self._rebalancing = True
        self._stable = asyncio.Event()
        self._news = asyncio.Event()

    def on_partitions_revoked(self, revoked: set[TopicPartition]) -> None:
        # Every rebalance revokes everything, so lanes run on until the new assignment is known.
        self._rebalancing = True
        self._stable.clear()

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        if self._consumer is not None:
            self._consumer.pause(*assigned)
        self.assigned = {place.partition for place in assigned}
        self.rebalances += 1
        self._rebalancing = False
        log.info("partitions assigned", extra={"partitions": sorted(self.assigned)})
        self._news.set()

    async def run(self) -> None:
        """Until cancelled, or until a lane halts."""
        membership = asyncio.create_task(self._keep_membership())
        membership.add_done_callback(lambda _: self._news.set())
        try:
            while True:
                await self._news.wait()
                self._news.clear()
                for task in (membership, *self._runs.values()):
                    if task.done():
                        task.result()
                assigned = self.assigned or set()
                await self._stop(set(self.tasks) - assigned)
                for partition in assigned - set(self.tasks):
                    self.tasks[partition] = lane = self._make_lane(partition, self._stable.wait)
                    self._runs[partition] = task = asyncio.create_task(lane.run())
                    task.add_done_callback(lambda _: self._news.set())
                if not self._rebalancing and not self._news.is_set():
                    self._stable.set()
        finally:
            await self._stop(set(self.tasks))
            membership.cancel()
            await asyncio.gather(membership, return_exceptions=True)

    async def _stop(self, partitions: set[int]) -> None:
        """A lane that is serving may finish its transaction."""
        if not partitions:
            return
        tasks = [self._runs[partition] for partition in partitions]
        for partition in partitions:
            self.tasks[partition].stopping = True
            if not self.tasks[partition].status.ready:
                self._runs[partition].cancel()
        await asyncio.wait(tasks, timeout=STOP_TIMEOUT_S)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for partition in partitions:
            del self.tasks[partition], self._runs[partition]
        # A cancelled task's frames may hold its book, and full collections are rare.
        del tasks, task
        gc.collect()

    async def _keep_membership(self) -> None:
        backoff = Backoff()
        session_ms = int(self._settings.session_timeout_s * 1000)
        while True:
            try:
                async with self._cluster.consumer(
                    group_id=self._cluster.group,
                    group_instance_id=self._settings.instance_id,
                    partition_assignment_strategy=[self._assignor],
                    auto_offset_reset="latest",
                    session_timeout_ms=session_ms,
                    rebalance_timeout_ms=session_ms,
                    # The others learn of a rebalance from their heartbeats.
                    heartbeat_interval_ms=min(500, session_ms // 3),
                    request_timeout_ms=session_ms + 10_000,
                ) as self._consumer:
                    self._consumer.subscribe([self._cluster.position_changes], listener=self)
                    await self._stay(self._consumer)
            except FencedInstanceIdError:
                raise FatalError(
                    f"another worker runs as {self._settings.instance_id}. Give each its own --instance-id"
                ) from None
            except InvalidSessionTimeoutError:
                raise FatalError(
                    "the brokers refuse this --session-timeout-seconds. Choose one between their "
                    "group.min.session.timeout.ms and group.max.session.timeout.ms, by default 6 and 1800 seconds"
                ) from None
            except Exception as error:
                self.on_partitions_revoked(set())
                log.warning("joining the group again", extra={"error": repr(error)})
                await backoff.wait()

    async def _stay(self, consumer: AIOKafkaConsumer) -> None:
        """Keeps polling, as a member must, and commits the lanes' offsets for lag dashboards.

        Each carries the input topic's id, as a sign outside the state topic that the partition has had books.
        """
        committed: dict[TopicPartition, tuple[int, str]] = {}
        while True:
            started = time.monotonic()
            await consumer.getmany(timeout_ms=GROUP_OFFSETS_INTERVAL_S * 1000)
            await asyncio.sleep(started + GROUP_OFFSETS_INTERVAL_S - time.monotonic())
            offsets = {
                place: (lane.status.next_offset, self._input_id)
                for place in consumer.assignment()
                if (lane := self.tasks.get(place.partition)) and lane.status.next_offset is not None
            }
            if offsets != committed:
                with contextlib.suppress(Exception):
                    async with asyncio.timeout(GROUP_OFFSETS_INTERVAL_S):
                        await consumer.commit(offsets)
                    committed = offsets
