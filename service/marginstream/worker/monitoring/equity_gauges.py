"""A worker's gauges of prices, valuations and calls. They read counts that the books keep, and walk no accounts."""

import time
from collections.abc import Callable, Iterator
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from marginstream.book.clearing_house import ClearingHouse
from marginstream.messages import Standing
from marginstream.worker.feeds import Feeds
from marginstream.worker.group.membership import GroupMember
from marginstream.worker.monitoring.gauges import gauge


def _by_standing(house: ClearingHouse) -> dict[str, int]:
    counts = {standing: house.revaluation.tally.counts[standing] for standing in get_args(Standing)}
    return counts | {"ok": house.revaluation.account_count - sum(counts.values())}


def _by_state(house: ClearingHouse) -> dict[str, int]:
    return {state: house.calls.tally.counts[state] for state in ("open", "overdue")}


class EquityGauges(Collector):
    def __init__(self, member: GroupMember, feeds: Feeds) -> None:
        self._member = member
        self._feeds = feeds

    def collect(self) -> Iterator[Metric]:
        yield from self._topics_and_prices()
        yield from self._accounts()

    def _topics_and_prices(self) -> Iterator[Metric]:
        feeds, prices, now_s = self._feeds, self._feeds.prices, time.time()
        in_use = {
            "prices": prices.follower.is_current,
            "controls": feeds.controls.follower.is_current and not feeds.controls.follower.hold_up,
            "valuations": feeds.valuations.topic_id is not None,
            "calls": feeds.calls.topic_id is not None,
            "decisions": feeds.decisions.topic_id is not None,
            "breaks": feeds.breaks.topic_id is not None,
        }
        yield gauge("optional_topic_up", "0 while it is missing, denied or unreadable.", "topic", in_use, float)
        yield CounterMetricFamily("marginstream_prices", "Prices read and not rejected.", prices.taken_count)
        yield CounterMetricFamily("marginstream_rejected_prices", "Prices rejected.", prices.rejected_count)
        yield gauge(
            "prices_age_seconds",
            "How long ago the latest price was quoted.",
            "house",
            prices.marks,
            lambda marks: None if marks.latest_time is None else now_s - marks.latest_time / 1e6,
        )
        yield gauge("prices_stale", "1 while valuations say stale.", "house", prices.marks, lambda one: one.is_stale)

    def _accounts(self) -> Iterator[Metric]:
        """Only a clearing house that has marked accounts in a partition has samples for it."""
        houses = [
            ([str(partition), house.name], house)
            for partition, task in self._member.tasks.items()
            if task.status.book is not None
            for house in task.status.book.houses.values()
            if house.revaluation.account_count
        ]
        for name, text, label, counts in (
            ("marked_accounts", "Marked accounts.", "standing", _by_standing),
            ("unmet_calls", "Margin calls that are outstanding.", "state", _by_state),
        ):
            family = GaugeMetricFamily(f"marginstream_{name}", text, labels=["partition", "house", label])
            for labels, house in houses:
                for value, count in counts(house).items():
                    family.add_metric([*labels, value], count)
            yield family
        plain: list[tuple[str, str, Callable[[ClearingHouse], float]]] = [
            (
                "incomplete_valuations",
                "Marked accounts whose valuation is incomplete.",
                lambda house: house.revaluation.tally.counts["incomplete"],
            ),
            (
                "incomplete_at_close_accounts",
                "Accounts that could not be valued in full at the close, so that a call may be missing or too low.",
                lambda house: house.calls.tally.counts["doubtful"],
            ),
            ("close_waiting", "1 while calls wait for the closing parameter set.", lambda one: one.calls.is_waiting),
            (
                "close_timestamp_seconds",
                "The cut-off of the latest close that was taken. 0 if there has been none.",
                lambda house: house.calls.closing.close.time.timestamp() if house.calls.closing else 0,
            ),
        ]
        for name, text, number in plain:
            family = GaugeMetricFamily(f"marginstream_{name}", text, labels=["partition", "house"])
            for labels, house in houses:
                family.add_metric(labels, number(house))
            yield family
