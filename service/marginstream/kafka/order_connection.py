"""The producer and the consumer through which a trading system sends orders and hears their decisions."""

import asyncio
import logging
from collections.abc import Callable

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from marginstream.kafka import topics
from marginstream.kafka.access import ExplainedError
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import describe
from marginstream.kafka.partitioner import partition_of
from marginstream.kafka.protocol.metadata import AclOperation

log = logging.getLogger(__name__)


class OrderConnection:
    """Gives `take` each decision that is committed while it is connected, and connects again after any failure."""

    def __init__(self, cluster: Cluster, take: Callable[[bytes], None]) -> None:
        self._cluster = cluster
        self._take = take
        self._producer: AIOKafkaProducer | None = None
        self._partition_count = 0
        # Why the connection must be replaced, or why there is none.
        self._failure: BaseException | None = None
        self._deliveries: set[asyncio.Future[object]] = set()
        self._has_connected = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def open(self) -> None:
        """Raises the cause if the first attempt to connect fails."""
        self._task = asyncio.create_task(self._run())
        connected = asyncio.create_task(self._has_connected.wait())
        try:
            await asyncio.wait([self._task, connected], return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            await self.close()
            raise
        finally:
            connected.cancel()
        if self._task.done():
            self._task.result()

    async def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def queue(self, key: bytes, payload: bytes) -> asyncio.Future[object]:
        """Returns the future of a change's delivery. If this raises or is cancelled, the change will not be sent."""
        if (producer := self._producer) is None:
            cause = f": {describe(self._failure)}" if isinstance(self._failure, Exception) else ""
            raise ExplainedError(f"there is no connection to Kafka{cause}")
        partition = partition_of(key, self._partition_count)
        delivery: asyncio.Future[object] = await producer.send(self._cluster.position_changes, payload, key, partition)

        def note_outcome(_: object) -> None:
            self._deliveries.discard(delivery)
            # A batch that fails leaves a gap in the producer's sequence numbers, so that later ones may fail too.
            if not delivery.cancelled() and (error := delivery.exception()) and producer is self._producer:
                self._failure = error

        self._deliveries.add(delivery)
        delivery.add_done_callback(note_outcome)
        return delivery

    async def _run(self) -> None:
        backoff = Backoff()
        while True:
            try:
                await self._serve()
            except Exception as error:
                if not self._has_connected.is_set():
                    raise
                self._failure = error
                log.warning("connecting to Kafka again: %s", describe(error))
                await backoff.wait()
            finally:
                # A producer that has been stopped leaves them unsettled.
                for delivery in self._deliveries:
                    if not delivery.done():
                        delivery.set_exception(ExplainedError("the connection to Kafka was closed"))

    async def _serve(self) -> None:
        cluster = self._cluster
        counts = await self._partition_counts()
        async with cluster.producer() as producer, cluster.consumer() as consumer:
            await producer.partitions_for(cluster.position_changes)
            sources = [TopicPartition(cluster.decisions, number) for number in range(counts[cluster.decisions])]
            consumer.assign(sources)
            # The positions are fixed before any order is sent, so that no decision can come before them.
            for source, end in (await consumer.end_offsets(sources)).items():
                consumer.seek(source, end)
            self._producer, self._partition_count, self._failure = producer, counts[cluster.position_changes], None
            self._has_connected.set()
            try:
                await self._read(consumer)
            finally:
                self._producer = None

    async def _read(self, consumer: AIOKafkaConsumer) -> None:
        while self._failure is None:
            for records in (await consumer.getmany(timeout_ms=200)).values():
                for record in records:
                    self._take(record.value or b"")
        raise self._failure

    async def _partition_counts(self) -> dict[str, int]:
        needs = {self._cluster.position_changes: [AclOperation.Write], self._cluster.decisions: [AclOperation.Read]}
        async with self._cluster.admin() as admin:
            await topics.require_acls(admin, needs)
            counts = await topics.partition_counts(admin, self._cluster, needs)
        for name in needs:
            if name not in counts:
                raise ExplainedError(f"the topic {name} does not exist. Start a worker first, or check the prefix")
        return counts
