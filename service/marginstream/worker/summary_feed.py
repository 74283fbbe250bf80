"""Keeps the latest summary of every partition, since a change that one has lost may have been another's account's."""

import asyncio
import logging
from collections.abc import Container

from aiokafka import AIOKafkaConsumer, TopicPartition

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import offset_range
from marginstream.kafka.errors import describe
from marginstream.messages.times import NEVER
from marginstream.state.lost_changes import partitions_in_doubt
from marginstream.state.records import LostChange, StateSummary
from marginstream.state.used_sets import last_summary

log = logging.getLogger(__name__)

READ_INTERVAL_S = 5
READ_TIMEOUT_S = 10


class SummaryFeed:
    def __init__(self, cluster: Cluster) -> None:
        # This is set once every partition has been read, or an attempt to do so has failed.
        self.is_started = False
        # By clearing house, the earliest cut-off of a snapshot on any partition.
        self.first_cutoffs: dict[str, int] = {}
        self._cluster = cluster
        self._summaries: dict[int, StateSummary] = {}
        self._read_to: dict[int, int] = {}
        self._partition_count = 0
        self._lost: LostChange | None = None

    def note(self, partition: int, summary: StateSummary) -> None:
        self._summaries[partition] = summary
        for house, history in summary.histories.items():
            self.first_cutoffs[house] = min(history.first_cutoff, self.first_cutoffs.get(house, -NEVER))
        if summary.lost_change:
            self._lost = max(summary.lost_change, self._lost or summary.lost_change)

    def lost_change_arrival(self, partition: int) -> int:
        """Returns the time from which the partition's accounts need a snapshot, or NEVER."""
        if self._lost is None or self._summaries[partition].snapshots_from >= self._lost.arrival:
            return NEVER
        summaries = [self._summaries.get(number) or StateSummary() for number in range(self._partition_count)]
        return self._lost.arrival if partition in partitions_in_doubt(summaries, self._lost) else NEVER

    async def run(self, partition_count: int, served: Container[int]) -> None:
        """The partitions that this worker serves are not read, since their tasks call `note`."""
        self._partition_count, problem = partition_count, None
        while True:
            try:
                async with self._cluster.consumer(fetch_max_wait_ms=20) as consumer:
                    while True:
                        for partition in range(partition_count):
                            if partition not in served:
                                await self._read(consumer, partition)
                        # A consumer that has a partition would go on fetching.
                        consumer.unsubscribe()
                        self.is_started, problem = True, None
                        await asyncio.sleep(READ_INTERVAL_S)
            except Exception as error:
                if problem != (problem := describe(error)):
                    log.warning("other partitions' lost changes cannot be read", extra={"error": problem})
                self.is_started = True
                await asyncio.sleep(READ_INTERVAL_S)

    async def _read(self, consumer: AIOKafkaConsumer, partition: int) -> None:
        place = TopicPartition(self._cluster.state, partition)
        async with asyncio.timeout(READ_TIMEOUT_S):
            first, end = await offset_range(consumer, place)
            first = max(first, self._read_to.get(partition, 0))
            summary = await last_summary(consumer, place, self._partition_count, first, end)
        self._read_to[partition] = end
        if summary.sequence > self._summaries.get(partition, StateSummary()).sequence:
            self.note(partition, summary)
