"""All that the desk knows, and how current it is."""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial

from msgspec.structs import replace

from marginstream.analysis import Portfolio
from marginstream.calculation_code import calculation_digest
from marginstream.desk.api.as_of import AsOf, Notice, PartitionOffset, VersionInForce
from marginstream.desk.view.account_table import MAY_LACK_A_CHANGE, AccountTable, Row
from marginstream.desk.view.books import Books
from marginstream.desk.view.freshness import STALE_AFTER_S, Freshness
from marginstream.desk.view.recent_events import Recent
from marginstream.formats.results.table import is_span
from marginstream.methods import Version
from marginstream.parameters.checks.freshness import out_of_date_at
from marginstream.state.lost_changes import latest_lost_change, partitions_in_doubt
from marginstream.state.records import LostChange, Used

# How long answers stay current while a newer event is not in force: the longest that a download may take.
PARAMETERS_GRACE_S = 15 * 60


def describe(house: str, version: Version) -> VersionInForce:
    parameters = version.parameters
    return VersionInForce(
        house, "span" if is_span(parameters) else "var", version.name, version.offset, parameters.business_date
    )


class View:
    """A reader that starts again makes a new one."""

    def __init__(
        self,
        partition_count: int,
        stale_after_s: float = STALE_AFTER_S,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self.accounts = roster = AccountTable()
        self.recent = Recent()
        self.books = [
            Books(partition_count, partial(roster.take_head, number), self._review_lost_changes)
            for number in range(partition_count)
        ]
        self.freshness = Freshness(self.books, stale_after_s, clock())
        self.versions: dict[str, Version] = {}
        self.earlier_versions: dict[str, Version] = {}
        # For each house with a held parameter set, what moved and how to release it.
        self.holds: Mapping[str, str] = {}
        # Every address that a parameter event has named.
        self.published_uris: Collection[str] = ()
        # What must happen before anything is served, besides reaching the live end.
        self.awaited: str | None = "loading parameters"
        self._clock = clock
        # The latest lost change, and whether any partition's accounts have all had snapshots since.
        self._lost: LostChange | None = None
        self._snapshots_have_come = False
        self._wall_clock = wall_clock
        self._out_of_date_at: dict[str, datetime] = {}
        self._described: dict[str, VersionInForce] = {}
        self._waiting_since: Mapping[str, float] = {}

    def use(
        self,
        versions: Mapping[str, Version],
        waiting_since: Mapping[str, float] | None = None,
        sent: Mapping[str, datetime] | None = None,
    ) -> None:
        """`waiting_since` is by the view's clock, for each house whose latest event is not in force.

        `sent` is when each version's event was sent, which by default is now.
        """
        self._waiting_since = waiting_since or {}
        for house, version in versions.items():
            if (was := self.versions.get(house)) is not version:
                if was is not None:
                    self.earlier_versions[house] = was
                self.versions[house], self._described[house] = version, describe(house, version)
                self._out_of_date_at[house] = out_of_date_at(
                    house, version, sent[house] if sent else self._wall_clock()
                )
                self.accounts.use_rules(house, version.rules)

    def unready(self) -> str | None:
        if self.awaited:
            return self.awaited
        if self.freshness.live:
            return "listening for the workers" if self.freshness.awaits_heartbeats(self._clock()) else None
        cause = f": {self.freshness.kafka_error}" if self.freshness.kafka_error else ""
        return f"reading the topics up to their live end{cause}"

    def as_of(self, row: Row | None = None, *, from_positions: bool = False, house: str | None = None) -> AsOf:
        """For every account, or for one. Positions are read to a known offset, and results to at least one.

        `house` is that of positions which were posted with a question.
        """
        now = self._wall_clock()
        if unready := self.unready():
            return AsOf(now, False, [Notice("starting", unready)], 0.0, [], [])
        partitions = range(len(self.books)) if row is None else (row.partition,)
        house = row.name.house if row else house

        def is_judged(name: str) -> bool:
            """No figure rests on the parameters of a house without positions, such as a retired or mistyped one."""
            return self.accounts.has_positions(name) if house is None else name == house

        lag, notices = self.freshness.judge(self._clock())
        notices += self._parameter_notices(partitions, house, from_positions)
        notices += [Notice("parameters_held", text) for name, text in self.holds.items() if house in (None, name)]
        notices += [
            _waiting(name, self._clock() - since) for name, since in self._waiting_since.items() if is_judged(name)
        ]
        notices += [
            _late(self._described[name], due)
            for name, due in self._out_of_date_at.items()
            if is_judged(name) and now > due
        ]
        # Positions that are posted with a question do not come from the stream.
        if row or not from_positions:
            notices += self._lost_change_notices(row)
        offsets = [
            PartitionOffset(
                n, (self.books[n].checkpoint if from_positions else self.freshness.published(n)).last_offset
            )
            for n in partitions
        ]
        versions = [version for version in self._described.values() if house in (None, version.house)]
        current = all(notice.kind in ("parameters_waiting", "parameters_held") for notice in notices)
        return AsOf(now, current, notices, round(lag, 3), offsets, versions)

    def portfolio(self, row: Row) -> Portfolio:
        if row.head is None:
            return Portfolio(row.name, [])
        portfolio = self.books[row.partition].portfolio(row.head.number)
        if row.number in self.accounts.may_lack_a_change:
            return replace(portfolio, doubt="; ".join(filter(None, (portfolio.doubt, MAY_LACK_A_CHANGE))))
        return portfolio

    def _review_lost_changes(self) -> None:
        checkpoints = [books.checkpoint for books in self.books]
        if lost := latest_lost_change(checkpoints):
            needed = dict.fromkeys(partitions_in_doubt(checkpoints, lost), lost.arrival)
            self._lost, self._snapshots_have_come = lost, len(needed) < len(checkpoints)
            self.accounts.need_snapshots(needed)

    def _lost_change_notices(self, row: Row | None) -> list[Notice]:
        """With no account at all the notice still shows, since the lost change may have been the first."""
        in_doubt = self.accounts.may_lack_a_change
        unsettled = row.number in in_doubt if row else in_doubt or not self._snapshots_have_come
        if self._lost is None or not unsettled:
            return []
        # Rounded up, so that a snapshot stamped with the time as it is shown will do.
        arrival = datetime.fromtimestamp(math.ceil(self._lost.arrival / 1e6), UTC)
        text = (
            f"the change at offset {self._lost.offset} of partition {self._lost.partition} was rejected and named no "
            f"account. Each account may be missing it until it has a snapshot stamped {arrival:%Y-%m-%dT%H:%M:%SZ} or "
            f"later. Accounts that have none: {len(in_doubt):,}"
        )
        return [Notice("change_lost", text)]

    def _parameter_notices(self, partitions: Sequence[int], only: str | None, from_positions: bool) -> list[Notice]:
        notices: dict[Notice, None] = {}
        for partition in partitions:
            published = self.freshness.published(partition).used
            for house, used in self.books[partition].checkpoint.used.items():
                if only not in (None, house):
                    continue
                ours = self.versions.get(house)
                if ours is None or (ours.offset or 0) < (used.offset or 0):
                    text = f"workers use version {used.version} of {house}, which the desk has not loaded"
                    notices[Notice("parameters_behind", text)] = None
                elif not from_positions and (why := _not_yet_margined(house, ours, published.get(house, used))):
                    notices[Notice("remargining", why)] = None
        return list(notices)


def _not_yet_margined(house: str, version: Version, used: Used) -> str | None:
    """Why a partition's results may differ from those that the desk's own release gives under the version."""
    if used.offset != version.offset:
        return f"some results of {house} are still those of the version before {version.name}"
    if used.remargining:
        return f"some results of {house} are still those of an earlier version or release"
    if used.calculation != calculation_digest():
        return f"some results of {house} come from another release than the desk's, whose amounts may differ"
    return None


def _late(version: VersionInForce, due: datetime) -> Notice:
    text = f"the parameters of {version.house} are those of {version.business_date}"
    return Notice("parameters_late", f"{text}, and newer ones were due by {due.isoformat(' ', 'minutes')}")


def _waiting(house: str, seconds: float) -> Notice:
    text = f"the latest parameter event of {house} is not in force"
    if seconds > PARAMETERS_GRACE_S:
        return Notice("parameters_overdue", f"{text} and is overdue")
    return Notice("parameters_waiting", f"{text}: it is loading, cannot be fetched, is held or was rejected")
