"""All that a worker's partitions share from the topics other than their own input and state."""

import asyncio
import logging
from collections.abc import Container

from aiokafka.admin import AIOKafkaAdminClient

from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.protocol.metadata import AclOperation
from marginstream.parameters import Loader
from marginstream.worker.control_feed import ControlFeed
from marginstream.worker.parameter_feed import ParameterFeed
from marginstream.worker.price_feed import PriceFeed
from marginstream.worker.summary_feed import SummaryFeed

log = logging.getLogger(__name__)


class Feeds:
    def __init__(self, cluster: Cluster, loader: Loader, book_lock: asyncio.Lock) -> None:
        self.parameters = ParameterFeed(cluster, loader)
        self.prices = PriceFeed(cluster, self.parameters, book_lock)
        self.controls = ControlFeed(cluster, book_lock)
        self.summaries = SummaryFeed(cluster)
        # The optional topics that a worker writes, as they were at the last check.
        self.valuations = self.calls = self.decisions = self.breaks = topics.OptionalTopic()
        self._cluster = cluster

    @property
    def awaited(self) -> str | None:
        """What must still be read before any partition may start, or None."""
        if not self.parameters.is_started:
            return "loading parameters"
        if not self.prices.is_started:
            return "reading prices"
        if not self.summaries.is_started:
            return "reading the partitions' summaries"
        return None if self.controls.follower.is_started else "reading controls"

    def start(self, tasks: asyncio.TaskGroup, partition_count: int, served: Container[int]) -> None:
        """`served` has the partitions that this worker has at the time."""
        tasks.create_task(self.summaries.run(partition_count, served))
        for feed in (self.parameters, self.prices, self.controls.follower):
            tasks.create_task(feed.run())

    async def check_outputs(self, admin: AIOKafkaAdminClient, partition_count: int) -> None:
        async def check(name: str, before: topics.OptionalTopic, consequence: str) -> topics.OptionalTopic:
            found = await topics.check_optional(admin, self._cluster, name, AclOperation.Write, partition_count)
            if found != before and found.problem:
                log.warning(consequence, extra={"topic": name, "error": found.problem})
            elif found != before:
                log.info("writing the topic", extra={"topic": name})
            return found

        self.valuations = await check(self._cluster.valuations, self.valuations, "no valuation is published")
        self.calls = await check(self._cluster.calls, self.calls, "no close is taken, and no call is made or changed")
        self.decisions = await check(self._cluster.decisions, self.decisions, "no order is answered")
        self.breaks = await check(self._cluster.breaks, self.breaks, "breaks are counted, but not published")
