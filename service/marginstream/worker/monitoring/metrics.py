"""A worker's counters and its latency histograms, which the tasks update after each commit."""

import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, Counter
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

from marginstream.messages import (
    Alert,
    Break,
    Call,
    CallState,
    Decision,
    Direction,
    Level,
    OrderReason,
    Reject,
    RejectReason,
    Status,
)

LATENCY_BUCKETS_S = np.array([0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 300])


class LatencyHistogram(Collector):
    """Observes a whole batch at once. prometheus_client's histogram would cost a microsecond for each change."""

    def __init__(self, name: str, description: str) -> None:
        self._about = f"marginstream_{name}_latency_seconds", description
        self._counts = np.zeros(len(LATENCY_BUCKETS_S) + 1, np.int64)
        self._sum = 0.0

    def observe(self, arrivals_ms: NDArray[np.int64]) -> None:
        seconds = np.maximum(time.time() - arrivals_ms / 1000, 0)
        self._counts += np.bincount(LATENCY_BUCKETS_S.searchsorted(seconds), minlength=len(self._counts))
        self._sum += float(seconds.sum())

    def collect(self) -> Iterator[HistogramMetricFamily]:
        bounds = [*map(str, LATENCY_BUCKETS_S.tolist()), "+Inf"]
        yield HistogramMetricFamily(
            *self._about,
            buckets=list(zip(bounds, self._counts.cumsum().tolist(), strict=True)),
            sum_value=self._sum,
        )


class Counts:
    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, description: str, *labels: str) -> Counter:
            return Counter(f"marginstream_{name}_total", description, labels, registry=registry)

        self.task_restarts = counter("lane_restarts", "Times that a partition dropped its state after an error.")
        self._transactions = counter("transactions", "Transactions committed.")
        self._changes = counter("changes", "Messages read from the input, with those rejected or forwarded.")
        self._forwarded = counter("forwarded_changes", "Changes that came on the wrong partition and were sent on.")
        results = counter("results", "Results published.", "status")
        rejects = counter("rejects", "Messages rejected, other than prices.", "reason")
        alerts = counter("alerts", "Alerts published.", "direction")
        levels = counter("alerts_by_level", "Alerts published.", "level", "direction")
        calls = counter("calls", "Messages published on the calls topic.", "state")
        self._valuations = counter("valuations", "Valuations published.")
        decisions = counter("decisions", "Orders decided, with repeats. An accepted one's reason is none.", "reason")
        self._unanswered = counter("unanswered_orders", "Decisions not published, for want of the decisions topic.")
        self._breaks = counter("breaks", "Positions in which a snapshot differed from the book.")
        # Every label is created now, so that Prometheus sees its first increase from zero.
        self._alerts = {direction: alerts.labels(direction) for direction in get_args(Direction)}
        self._levels = {pair: levels.labels(*pair) for pair in product(get_args(Level), get_args(Direction))}
        self._calls = {state: calls.labels(state) for state in get_args(CallState)}
        self._results = {status: results.labels(status) for status in get_args(Status)}
        self._rejects = {reason: rejects.labels(reason) for reason in get_args(RejectReason)}
        self._decisions = {reason: decisions.labels(reason or "none") for reason in (None, *get_args(OrderReason))}
        self._latency = LatencyHistogram("change", "From a change's arrival at the broker to its results' commit.")
        self._decision_latency = LatencyHistogram("decision", "From an order's arrival to the commit of its decision.")
        registry.register(self._latency)
        registry.register(self._decision_latency)

    def decided(self, decisions: Sequence[Decision], arrivals_ms: NDArray[np.int64], are_published: bool) -> None:
        for decision in decisions:
            self._decisions[decision.reason].inc()
        if are_published:
            self._decision_latency.observe(arrivals_ms)
        else:
            self._unanswered.inc(len(decisions))

    def found(self, breaks: Sequence[Break]) -> None:
        """A message that only follows up a break, for a late trade or to clear it, does not count."""
        self._breaks.inc(sum(bool(one.difference) and one.trade_id is None for one in breaks))

    def published(self, alerts: Sequence[Alert], calls: Sequence[Call], valuation_count: int) -> None:
        for alert in alerts:
            self._alerts[alert.direction].inc()
            self._levels[alert.level, alert.direction].inc()
        for call in calls:
            self._calls[call.state].inc()
        if valuation_count:
            self._valuations.inc(valuation_count)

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
        for reject in rejects:
            self._rejects[reject.reason].inc()
