"""The process: it watches the conditions, runs a sender for each receiver, and serves probes and metrics."""

import asyncio
import logging
from collections.abc import Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError
from marginstream.notify.conditions import CONDITIONS, Conditions
from marginstream.notify.receivers import Receiver
from marginstream.notify.sender import Sender
from marginstream.worker.monitoring.endpoints import serve_ops
from marginstream.worker.monitoring.gauges import gauge
from marginstream.worker.monitoring.registry import process_registry

log = logging.getLogger(__name__)


class Notifier(Collector):
    def __init__(
        self,
        cluster: Cluster,
        receivers: Sequence[Receiver],
        conditions: Conditions,
        interval_s: float,
        *,
        from_beginning: bool,
    ) -> None:
        self._cluster = cluster
        self._conditions = conditions
        self._senders = {
            one.name: Sender(cluster, one, conditions, interval_s, from_beginning=from_beginning) for one in receivers
        }

    async def run(self, host: str, port: int) -> None:
        """Runs until it is cancelled. Raises FatalError."""
        registry = process_registry()
        registry.register(self)
        # A restart mends neither Kafka nor a receiver, so /healthz shows only that the event loop runs.
        async with serve_ops(host, port, registry, lambda: None, self.unready, asyncio.Lock()) as bound:
            about = {"ops_port": bound, "prefix": self._cluster.prefix, "receivers": list(self._senders)}
            log.info("starting", extra=about)
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._conditions.run())
                    for sender in self._senders.values():
                        tasks.create_task(sender.run())
            except* FatalError as errors:
                error: BaseException = errors
                while isinstance(error, BaseExceptionGroup):
                    error = error.exceptions[0]
                raise error from None

    def unready(self) -> str | None:
        """A receiver that is down does not count, since a failed start-up probe would restart the process."""
        if problem := next(filter(None, (sender.reader.problem for sender in self._senders.values())), None):
            return problem
        if "kafka_silent" not in self._conditions.judged:
            return "waiting for Kafka"
        return None if "prices_unread" in self._conditions.judged else "loading parameters and prices"

    def collect(self) -> Iterator[Metric]:
        senders = self._senders
        messages = CounterMetricFamily("marginstream_notify_messages", "Sends tried.", labels=["receiver", "outcome"])
        unlisted = CounterMetricFamily("marginstream_notify_unlisted", "Lines only counted.", labels=["receiver"])
        for name, sender in senders.items():
            messages.add_metric([name, "sent"], sender.sent_count)
            messages.add_metric([name, "failed"], sender.failed_count)
            unlisted.add_metric([name], sender.unlisted_count)
        yield from (messages, unlisted)
        yield gauge(
            "notify_up",
            "1 while the topics are read, and the last send did not fail.",
            "receiver",
            senders,
            lambda one: not (one.failure or one.reader.problem),
        )
        yield gauge("notify_waiting_lines", "Lines not yet sent.", "receiver", senders, lambda one: len(one.backlog))
        counts = {name: sum(one.name == name for one in self._conditions.present) for name in CONDITIONS}
        yield gauge("notify_conditions", "Conditions that hold.", "condition", counts, float)
        problems = next(iter(senders.values())).reader.optional_problems
        is_read = {name.removeprefix(self._cluster.prefix): not problem for name, problem in problems.items()}
        yield gauge("notify_optional_topic_up", "0 while it is missing or denied.", "topic", is_read, float)
