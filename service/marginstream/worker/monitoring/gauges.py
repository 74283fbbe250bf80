"""A worker's gauges, which are read from its tasks and books when Prometheus asks. No label names an account."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from marginstream.book import Book
from marginstream.parameters.checks.freshness import out_of_date_at
from marginstream.worker.clearing_house_feed import InForce
from marginstream.worker.group.membership import GroupMember
from marginstream.worker.parameter_feed import ParameterFeed
from marginstream.worker.partition.status import TaskStatus

K = TypeVar("K")
V = TypeVar("V")


def gauge(name: str, text: str, label: str, items: Mapping[K, V], value: Callable[[V], float | None]) -> Metric:
    """Makes a gauge with a sample for each item whose value is not None, labelled with the item's key."""
    family = GaugeMetricFamily(f"marginstream_{name}", text, labels=[label])
    for key, item in items.items():
        if (number := value(item)) is not None:
            family.add_metric([str(key)], number)
    return family


def _accounts_to_remargin(book: Book) -> int:
    return sum(len(house.accounts) - house.remargined_count for house in book.houses.values() if house.is_remargining)


def _has_positions(book: Book, name: str) -> bool:
    house = book.houses.get(name)
    return house is not None and any(account.position_count for account in house.accounts)


class Gauges(Collector):
    def __init__(self, member: GroupMember, feed: ParameterFeed, partition_count: int) -> None:
        self._member = member
        self._feed = feed
        self._partition_count = partition_count

    def collect(self) -> Iterator[Metric]:
        yield from self._partitions()
        yield from self._lost_changes()
        yield from self._parameters()

    def _partitions(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("marginstream_partitions", "Partitions of the input.", self._partition_count)
        yield CounterMetricFamily("marginstream_rebalances", "Assignments received.", self._member.rebalances)
        statuses = {partition: task.status for partition, task in self._member.tasks.items()}
        task_gauges: list[tuple[str, str, Callable[[TaskStatus], float | None]]] = [
            ("partition_ready", "1 while this worker serves it, 0 while it restores or waits.", lambda s: s.ready),
            ("oldest_unprocessed_change_age_seconds", "0 when no change is waiting.", lambda s: s.oldest_change_age_s),
            ("restore_duration_seconds", "How long the last restore took.", lambda s: s.restore_s),
        ]
        for name, text, task_value in task_gauges:
            yield gauge(name, text, "partition", statuses, task_value)
        books = {partition: status.book for partition, status in statuses.items() if status.book is not None}
        book_gauges: list[tuple[str, str, Callable[[Book], float]]] = [
            ("accounts", "Accounts in the book that are not closed.", lambda book: book.open_count),
            (
                "accounts_with_breaks",
                "Accounts whose latest snapshot has a break that has not been cleared.",
                lambda book: book.tally.counts["breaks"],
            ),
            (
                "accounts_without_snapshot_or_collateral",
                "Open accounts that have had no snapshot, collateral or cash. Their names may be mistyped.",
                lambda book: book.tally.counts["no_snapshot_or_collateral"],
            ),
            (
                "unresolved_accounts",
                "Accounts whose results are incomplete for want of a price, an original or a rejected change.",
                lambda book: sum(len(house.unresolved) for house in book.houses.values()),
            ),
            (
                "unpriced_positions",
                "Positions in instruments that the parameters lack.",
                lambda book: sum(sum(house.unresolved.values()) for house in book.houses.values()),
            ),
            (
                "failed_results",
                "Accounts' silos whose last result failed.",
                lambda book: sum(house.failed_count for house in book.houses.values()),
            ),
            (
                "remargin_pending_accounts",
                "Accounts still to be margined under the version in force.",
                _accounts_to_remargin,
            ),
        ]
        for name, text, book_value in book_gauges:
            yield gauge(name, text, "partition", books, book_value)

    def _lost_changes(self) -> Iterator[Metric]:
        statuses = {partition: task.status for partition, task in self._member.tasks.items()}
        yield gauge(
            "lost_change_timestamp_seconds",
            "When the latest change arrived that was rejected and named no account. 0 if none has.",
            "partition",
            {partition: status.lost_changes for partition, status in statuses.items() if status.lost_changes},
            lambda known: known.latest.arrival / 1e6 if known.latest else 0,
        )
        with_accounts = {n: one.lost_changes for n, one in statuses.items() if one.book and one.book.open_count}
        yield gauge(
            "empty_until_timestamp_seconds",
            "The partition had no account before this time. 0 if that is not known.",
            "partition",
            with_accounts,
            lambda known: max(0, known.empty_until / 1e6) if known else None,
        )
        yield gauge(
            "snapshots_from_timestamp_seconds",
            "Every account has had a snapshot stamped at this time or later. 0 until all have had one.",
            "partition",
            with_accounts,
            lambda known: max(0, known.snapshots_from / 1e6) if known else None,
        )

    def _late_s(self, house: str, in_force: InForce, now_s: float) -> float:
        late_s = now_s - out_of_date_at(house, in_force.version, in_force.sent).timestamp()
        books = (task.status.book for task in self._member.tasks.values())
        return late_s if late_s > 0 and any(book and _has_positions(book, house) for book in books) else 0

    def _parameters(self) -> Iterator[Metric]:
        feed, now = self._feed, time.time()
        labels = ["house", "version", "business_date"]
        versions = GaugeMetricFamily("marginstream_parameters_info", "The version in force.", labels=labels)
        for house, in_force in feed.in_force.items():
            versions.add_metric([house, in_force.version.name, in_force.version.parameters.business_date], 1)
        yield versions
        sets = feed.in_force
        yield gauge(
            "parameters_offset", "The offset of the event in force.", "house", sets, lambda one: one.version.offset
        )
        yield gauge(
            "parameters_age_seconds",
            "How long ago the event in force was sent.",
            "house",
            sets,
            lambda s: now - s.published_s,
        )
        yield gauge(
            "parameters_late_seconds",
            "How long ago the next end-of-day files were due. 0 if they are not, or the house has no positions here.",
            "house",
            {house: self._late_s(house, one, now) for house, one in sets.items()},
            float,
        )
        yield gauge(
            "parameters_load_duration_seconds",
            "How long the set in force took to load.",
            "house",
            sets,
            lambda s: s.load_s,
        )
        yield gauge(
            "parameters_higher_than_published",
            "One-lot margins that are above those in JSCC's All-Instruments-VaR file.",
            "house",
            sets,
            lambda one: one.higher_than_published,
        )
        behind = {
            house: house not in sets or sets[house].version.offset != offset
            for house, offset in feed.latest_offsets.items()
        }
        yield gauge(
            "parameters_behind",
            "1 while the latest event is loading, failing, held or rejected.",
            "house",
            behind,
            float,
        )
        held = {house: house in feed.holds for house in feed.latest_offsets}
        yield gauge("parameters_held", "1 while a set is held for cutting margins by over half.", "house", held, float)
        yield CounterMetricFamily(
            "marginstream_parameter_fetch_failures", "Failed fetches and wrong hashes.", feed.fetch_failures
        )
