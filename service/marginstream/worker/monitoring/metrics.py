"""What the lanes count, once a transaction."""

import time
from collections import Counter as Tally
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, Counter
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

from marginstream.book import Book
from marginstream.messages import Alert, Direction, Reject, RejectReason, Status
from marginstream.state.lost_changes import LostChanges

LATENCY_BUCKETS_S = np.array([0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 300])
# So few are gathered first, since numpy takes as long over one as over hundreds.
_FEW = 64
# A broker answers a fetch within half a second even when it has nothing to send.
SILENT_AFTER_S = 5


class TaskStatus:
    def __init__(self) -> None:
        # Set while the lane is serving.
        self.book: Book | None = None
        self.lost_changes: LostChanges | None = None
        # Of the first change in each batch that has been fetched and is not yet committed.
        self.arrivals_ms: deque[int] = deque()
        # Since when changes may have been waiting unseen: during a restore, or behind an open transaction.
        self.blind_since_s: float | None = time.time()
        self.next_offset: int | None = None
        self.restore_s: float | None = None
        self.progressed = time.monotonic()
        self._asked_s: float | None = None

    @property
    def ready(self) -> bool:
        return self.book is not None and self.silent_since_s is None

    @property
    def silent_since_s(self) -> float | None:
        """When the lane asked Kafka for something, if the answer is overdue."""
        asked_s = self._asked_s
        return asked_s if asked_s is not None and time.time() - asked_s > SILENT_AFTER_S else None

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Around a request to Kafka. After a failure the wait goes on counting, until some request succeeds."""
        self._asked_s = self._asked_s or time.time()
        yield
        self._asked_s = None

    def progress(self) -> None:
        self.progressed = time.monotonic()


class Latency(Collector):
    """A histogram that takes a batch at once; prometheus_client's would cost a microsecond a change."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(LATENCY_BUCKETS_S) + 1, np.int64)
        self._sum = 0.0
        self._few: list[float] = []

    def observe(self, arrivals_ms: NDArray[np.int64]) -> None:
        now = time.time()
        if len(arrivals_ms) >= _FEW:
            self._count(now - arrivals_ms / 1000)
            return
        self._few += [now - arrival_ms / 1000 for arrival_ms in arrivals_ms.tolist()]
        if len(self._few) >= 16 * _FEW:
            self._count_few()

    def _count_few(self) -> None:
        self._count(np.array(self._few))
        self._few.clear()

    def _count(self, seconds: NDArray[np.floating]) -> None:
        seconds = np.maximum(seconds, 0)
        self._counts += np.bincount(np.searchsorted(LATENCY_BUCKETS_S, seconds), minlength=len(self._counts))
        self._sum += float(seconds.sum())

    def collect(self) -> Iterator[HistogramMetricFamily]:
        self._count_few()
        bounds = [*map(str, LATENCY_BUCKETS_S.tolist()), "+Inf"]
        yield HistogramMetricFamily(
            "marginstream_change_latency_seconds",
            "From a change's arrival at the broker to the commit of its results.",
            buckets=list(zip(bounds, self._counts.cumsum().tolist(), strict=True)),
            sum_value=self._sum,
        )


class Counts:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, description: str, *labels: str) -> Counter:
            return Counter(f"marginstream_{name}_total", description, labels, registry=registry)

        self.lane_restarts = counter("lane_restarts", "Times that a lane dropped its state after an error.")
        self._transactions = counter("transactions", "Transactions committed.")
        self._changes = counter("changes", "Messages read from the input, with those rejected or forwarded.")
        self._forwarded = counter("forwarded_changes", "Changes that came on the wrong partition and were sent on.")
        results = counter("results", "Results published.", "status")
        rejects = counter("rejects", "Messages rejected.", "reason")
        alerts = counter("alerts", "Alerts published.", "direction")
        self._alerts = {direction: alerts.labels(direction) for direction in get_args(Direction)}
        self._results = {status: results.labels(status) for status in get_args(Status)}
        self._rejects = {reason: rejects.labels(reason) for reason in get_args(RejectReason)}
        self._latency = Latency()
        registry.register(self._latency)

    def alerted(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            self._alerts[alert.direction].inc()

    def committed(
        self, arrivals_ms: NDArray[np.int64], statuses: Mapping[Status, int], rejects: Sequence[Reject], forwarded: int
    ) -> None:
        self._transactions.inc()
        if len(arrivals_ms):
            self._changes.inc(len(arrivals_ms))
            self._latency.observe(arrivals_ms)
        if forwarded:
            self._forwarded.inc(forwarded)
        for status, count in statuses.items():
            self._results[status].inc(count)
        if rejects:
            for reason, count in Tally(reject.reason for reject in rejects).items():
                self._rejects[reason].inc(count)
