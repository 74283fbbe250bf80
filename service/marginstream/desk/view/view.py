"""Holds everything that the desk has read, and says how current it is."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from functools import partial

from msgspec.structs import replace

from marginstream.analysis import Portfolio
from marginstream.book.orders.restrictions import Restrictions
from marginstream.book.valuation.marks import Marks
from marginstream.desk.api.as_of import AsOf, LatestPrice, Notice, PartitionOffset
from marginstream.desk.view import price_status
from marginstream.desk.view.account_row import AccountRow, with_lost_change
from marginstream.desk.view.account_table import AccountTable
from marginstream.desk.view.firms import EVERY_FIRM, Firms
from marginstream.desk.view.freshness import STALE_AFTER_S, Freshness
from marginstream.desk.view.parameter_status import ParameterStatus
from marginstream.desk.view.portfolios import PartitionState
from marginstream.desk.view.recent_events import RecentEvents
from marginstream.desk.view.recomputed import Recomputation
from marginstream.methods import Version
from marginstream.state.lost_changes import latest_lost_change, partitions_in_doubt
from marginstream.state.records import LostChange

# These notices say that newer parameters are on their way. The figures are still current under those in force.
_STILL_CURRENT = ("parameters_waiting", "parameters_held")
# Requests wait while the desk works ahead, so it refreshes only so many accounts in a step.
_ACCOUNTS_IN_A_STEP = 50


class View:
    """The read model. The topic reader writes to it, and the request handlers read from it, on one event loop."""

    def __init__(
        self,
        partition_count: int,
        stale_after_s: float = STALE_AFTER_S,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self.accounts = AccountTable(
            lambda partition, number: self.states[partition].accounts.peek(number),
            lambda: [house for house, marks in self.house_marks.items() if marks.is_stale],
        )
        self.recent = RecentEvents()
        self.parameters = ParameterStatus()
        # Marked accounts need topics that a deployment may lack. This says why, for each that the desk cannot read.
        self.unreadable: list[str] = []
        # By clearing house. The topic reader keeps here the marks of its price feed.
        self.house_marks: Mapping[str, Marks] = {}
        # These have the parameter sets' own prices, for a clearing house whose feed the desk cannot read.
        self._marks_without_feed: dict[str, Marks] = {}
        # The topic reader keeps here the kill switch, and why it cannot read the topic that holds it, if it cannot.
        self.restrictions = Restrictions()
        self.restrictions_unknown: str | None = None
        # A deployment may have no such topic, or not let the desk read it. This is true if it has one that fails, or if
        # workers have read restrictions that the desk has not.
        self.has_lost_restrictions = False
        # These are the contents of the state topic, by partition.
        self.states = [
            PartitionState(
                partition_count,
                partial(self.accounts.take_header, number),
                partial(self.accounts.remove, number),
                self._review_lost_changes,
            )
            for number in range(partition_count)
        ]
        self.freshness = Freshness(self.states, stale_after_s, clock())
        # The topic reader says here why nothing can be served yet, and clears it once the parameters have loaded.
        self.waiting_for: str | None = "loading parameters"
        # This is true if that is because Kafka answers, but lacks one of the workers' topics.
        self.lacks_topics = False
        self._clock = clock
        self._wall_clock = wall_clock
        self._lost_change: LostChange | None = None
        # This is true once all the accounts of some partition have had a snapshot since the lost change.
        self._snapshots_have_come = False
        self._has_ranked_all = False
        self.recompute(results=False, valuations=False)

    def recompute(self, *, results: bool, valuations: bool) -> None:
        """Takes note of which of those two topics the desk does not read from their beginning."""
        self.has_every_result = not results
        self._recomputation = Recomputation(
            self.accounts, self.states, self.latest_marks, results=results, valuations=valuations
        )

    def work_ahead(self) -> bool:
        """Does a step of the work that a request would otherwise wait for, and returns whether more can be done now."""
        if any(state.prepare_again() for state in self.states):
            return True
        if has_read_all := self.freshness.is_live and not self.waiting_for:
            self._recomputation.step(self._clock(), self._wall_clock())
        if self._recomputation.is_starting or not self.freshness.state_is_whole:
            return has_read_all
        has_more = self.accounts.refresh(_ACCOUNTS_IN_A_STEP)
        self._has_ranked_all |= has_read_all and not has_more
        return has_more

    def use(
        self,
        versions: Mapping[str, Version],
        waiting_since: Mapping[str, float] | None = None,
        sent: Mapping[str, datetime] | None = None,
    ) -> None:
        """Takes the parameter version in force at each clearing house.

        `waiting_since` has a time on the view's clock for each clearing house whose latest event is not in force.
        `sent` says when each version's event was sent, which by default is now.
        """
        self.parameters.waiting_since = waiting_since or {}
        for house, version in versions.items():
            if self.parameters.versions.get(house) is not version:
                self.parameters.use(house, version, sent[house] if sent else self._wall_clock())
                self.accounts.use_rules(house, version.rules)

    def marks(self, house: str) -> Marks | None:
        """Returns the latest prices under the version in force, or None if the desk has none to value accounts with.

        The price feed changes them on the event loop, so another thread must not use them.
        """
        marks = self.house_marks.get(house)
        return marks if marks is not None and marks.version is self.parameters.versions.get(house) else None

    def latest_marks(self, house: str) -> Marks | None:
        """Is `marks`, but falls back on the parameter set's own prices. It returns None only if there is no set."""
        if (marks := self.marks(house)) is not None or (version := self.parameters.versions.get(house)) is None:
            return marks
        if (marks := self._marks_without_feed.get(house)) is None or marks.version is not version:
            marks = self._marks_without_feed[house] = Marks(version)
            # The market may have moved far from the parameter set's prices, so these must not pass for current.
            marks.is_stale = True
        return marks

    def not_ready_reason(self) -> str | None:
        """Says why the desk cannot answer yet, or returns None if it can."""
        if self.waiting_for:
            return self.waiting_for
        if self.freshness.is_live:
            if self._recomputation.is_starting or (self.accounts.is_behind and not self._has_ranked_all):
                return "working out the accounts' figures"
            return "listening for the workers" if self.freshness.awaits_heartbeats(self._clock()) else None
        cause = f": {self.freshness.kafka_error}" if self.freshness.kafka_error else ""
        return f"reading the topics up to their live end{cause}"

    def as_of(
        self,
        row: AccountRow | None = None,
        *,
        from_positions: bool = False,
        house: str | None = None,
        firms: Firms = EVERY_FIRM,
    ) -> AsOf:
        """Says how current an answer is: one about the account in `row`, or by default one about all of `firms`.

        `from_positions` is for an answer that the desk computes itself, as opposed to one made of published results.
        `house` is the clearing house of positions that were posted with the request.
        """
        now = self._wall_clock()
        if reason := self.not_ready_reason():
            missing = [Notice("topics_missing", reason)] if self.lacks_topics else []
            return AsOf(now, False, [Notice("starting", reason), *missing], 0.0, [], [], [], None)
        partitions = range(len(self.states)) if row is None else (row.partition,)
        house = row.id.house if row else house

        def matters(name: str) -> bool:
            # No figure rests on the parameters of a clearing house with no positions, such as a mistyped one.
            return name in self.accounts.with_positions.by_house(firms) if house is None else name == house

        lag_s, notices = self.freshness.lag_and_notices(self._clock())
        if self.accounts.is_behind and not (row or from_positions):
            notices.append(Notice("desk_behind", "the desk is ranking and totalling many accounts again"))
        notices += self._version_notices(partitions, house, from_positions)
        holds = self.parameters.holds.items()
        notices += [Notice("parameters_held", hold.text) for name, hold in holds if house in (None, name)]
        notices += self.parameters.age_notices(matters, self._clock(), now)
        # A change that was lost from the stream cannot be missing from positions that were posted with the request.
        if row or not from_positions:
            notices += self._lost_change_notices(row, firms)
        # Nothing about an account that is not marked, or about posted positions, rests on prices.
        is_valued = row.is_marked if row else not from_positions
        valued = [name for name in self.accounts.marked.by_house(firms) if house in (None, name)] if is_valued else []
        prices = [price_status.latest_price(name, one, now) for name, one in self.house_marks.items() if name in valued]
        notices += self._price_notices(valued, prices, from_positions)
        offsets = [self._offset_covered(partition, from_positions) for partition in partitions]
        versions = [version for name, version in self.parameters.descriptions.items() if house in (None, name)]
        current = all(notice.kind in _STILL_CURRENT + price_status.CLOSE_NOTICES for notice in notices)
        age_s = self.freshness.figures_age_s(self._clock())
        figures_time = None if age_s is None else now - timedelta(seconds=age_s)
        return AsOf(now, current, notices, round(lag_s, 3), offsets, versions, prices, figures_time)

    def calls_as_of(self, firms: Firms = EVERY_FIRM) -> AsOf:
        """Says how current the list of calls is. Calls rest on the closing set, and not on the latest prices."""
        as_of = self.as_of(firms=firms)
        notices = [notice for notice in as_of.notices if notice.kind not in price_status.PRICE_NOTICES]
        return replace(as_of, current=all(notice.kind in _STILL_CURRENT for notice in notices), notices=notices)

    def portfolio(self, row: AccountRow) -> Portfolio:
        """Returns a copy of the account's positions, which another thread may use."""
        if row.header is None:
            return Portfolio(row.id, [])
        portfolio = self.states[row.partition].portfolio(row.header.number)
        if row.number in self.accounts.may_lack_a_change:
            return replace(portfolio, doubt=with_lost_change(portfolio.doubt))
        return portfolio

    def _offset_covered(self, partition: int, from_positions: bool) -> PartitionOffset:
        if from_positions:
            return PartitionOffset(partition, self.states[partition].summary.last_offset)
        return PartitionOffset(partition, self.freshness.results_summary(partition).last_offset)

    def _version_notices(self, partitions: Iterable[int], only_house: str | None, from_positions: bool) -> list[Notice]:
        """Returns a notice for each way in which the workers' parameter versions differ from the desk's."""
        notices = []
        for partition in partitions:
            used_by_results = self.freshness.results_summary(partition).used
            for house, used in self.states[partition].summary.used.items():
                if only_house not in (None, house):
                    continue
                notice = self.parameters.behind_notice(house, used)
                if notice is None and not from_positions:
                    notice = self.parameters.remargining_notice(house, used_by_results.get(house, used))
                if notice is not None and notice not in notices:
                    notices.append(notice)
        return notices

    def _price_notices(self, houses: list[str], prices: list[LatestPrice], from_positions: bool) -> list[Notice]:
        notices = [price_status.silence_notice(price) for price in prices if price.stale]
        if houses and self.unreadable:
            notices.append(Notice("not_valued", f"the desk cannot value marked accounts: {'; '.join(self.unreadable)}"))
        if not from_positions:
            summaries = [state.summary for state in self.states]
            notices += [notice for house in houses for notice in price_status.close_notices(house, summaries)]
        return notices

    def _review_lost_changes(self) -> None:
        """Works out which partitions' accounts may be missing the latest change that was rejected with no account."""
        summaries = [state.summary for state in self.states]
        if lost := latest_lost_change(summaries):
            needed = dict.fromkeys(partitions_in_doubt(summaries, lost), lost.arrival)
            self._lost_change, self._snapshots_have_come = lost, len(needed) < len(summaries)
            self.accounts.require_snapshots(needed)

    def _lost_change_notices(self, row: AccountRow | None, firms: Firms) -> list[Notice]:
        if (lost := self._lost_change) is None:
            return []
        affected = self.accounts.lacking_a_snapshot.by_house(firms).total()
        # The notice shows even when there is no account at all, since the lost change may have been the first.
        applies = row.number in self.accounts.may_lack_a_change if row else affected or not self._snapshots_have_come
        if not applies:
            return []
        # The time is rounded up, so that a snapshot stamped with the time as it is shown will clear the account.
        arrival = datetime.fromtimestamp(math.ceil(lost.arrival / 1e6), UTC)
        text = (
            f"the change at offset {lost.offset} of partition {lost.partition} was rejected and named no account. "
            f"Each account may be missing it until it has a snapshot stamped {arrival:%Y-%m-%dT%H:%M:%SZ} or later. "
            f"Accounts that have none: {affected:,}"
        )
        return [Notice("change_lost", text)]
