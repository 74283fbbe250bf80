"""The part of the view that one user may see. It is all that a request's handler is given.

So a new route cannot forget a limit by firm. Whatever is added here must either leave out other firms' accounts, or
take a row, which a handler can have had only from here.
"""

from collections.abc import Iterator
from itertools import islice
from typing import get_args

from msgspec.structs import replace

from marginstream.analysis import Portfolio
from marginstream.book.instruments import InstrumentRecord
from marginstream.book.records import OwedCalls
from marginstream.book.valuation.marks import Marks
from marginstream.desk.api.accounts import (
    AccountList,
    AccountSummary,
    Flag,
    FlagCounts,
    GroupTotal,
    RecentReject,
    Selection,
    Standing,
    StandingCounts,
    TotalsQuery,
    Window,
)
from marginstream.desk.api.as_of import AsOf
from marginstream.desk.view.account_row import AccountRow
from marginstream.desk.view.firms import Firms
from marginstream.desk.view.portfolios import PartitionState
from marginstream.desk.view.view import View
from marginstream.messages import AccountId, Alert, Restriction


class UserView:
    def __init__(self, view: View, firms: Firms) -> None:
        self._view = view
        self.firms = firms
        # This holds no account's data.
        self.parameters = view.parameters

    @property
    def restrictions_unknown(self) -> str | None:
        return self._view.restrictions_unknown

    @property
    def has_lost_restrictions(self) -> bool:
        return self._view.has_lost_restrictions

    @property
    def has_every_result(self) -> bool:
        return self._view.has_every_result

    def not_ready_reason(self) -> str | None:
        return self._view.not_ready_reason()

    def marks(self, house: str) -> Marks | None:
        return self._view.marks(house)

    def latest_marks(self, house: str) -> Marks | None:
        return self._view.latest_marks(house)

    def as_of(self, row: AccountRow | None = None, *, from_positions: bool = False, house: str | None = None) -> AsOf:
        return self._view.as_of(row, from_positions=from_positions, house=house, firms=self.firms)

    def calls_as_of(self) -> AsOf:
        return self._view.calls_as_of(self.firms)

    def find(self, account: AccountId) -> AccountRow | None:
        return self._view.accounts.find(account) if account.firm in self.firms else None

    def rows(self) -> Iterator[AccountRow]:
        """Yields the rows that there are now, listed or not."""
        return self._view.accounts.rows_of(self.firms)

    def account_list(self, window: Window) -> AccountList:
        (total, rows), counts = self.window(window), self._view.accounts.counts(self.firms).items()
        return AccountList(
            self.as_of(),
            total,
            window.start,
            StandingCounts(*(sum(n for one, n in counts if one.standing == name) for name in get_args(Standing))),
            list(map(self.summary, rows)),
            self._view.accounts.rank_of(window, self.firms),
            sum(n for one, n in counts if one.marked),
            sum(n for one, n in counts if one.loss_cut),
            FlagCounts(*(sum(n for one, n in counts if flag in one.flags) for flag in get_args(Flag))),
            sorted({month for one, _ in counts for month in one.expiring}),
        )

    def window(self, window: Window) -> tuple[int, list[AccountRow]]:
        return self._view.accounts.window(window, window.start, window.limit, self.firms)

    def selected(self, selection: Selection) -> Iterator[AccountRow]:
        return self._view.accounts.selected(selection, self.firms)

    def totals(self, query: TotalsQuery) -> tuple[int, list[GroupTotal]]:
        return self._view.accounts.totals(query.by, query.start, query.limit, self.firms)

    def called(self, search: str) -> list[tuple[AccountId, OwedCalls]]:
        return self._view.accounts.called(search, self.firms)

    def alerts(self) -> Iterator[Alert]:
        return (alert for alert in self._view.recent.alerts if alert.firm in self.firms)

    def rejects(self, limit: int, row: AccountRow | None = None) -> list[RecentReject]:
        """Returns the latest, or with a `row` the latest that are held against that account."""
        key = row.id.key().decode() if row else None
        rejects = (one for one in self._view.recent.rejects if key in (None, one.account))
        if not self.firms.is_limited:
            return list(islice(rejects, limit))
        # A message that could not be read may hold any firm's text, even if its key named an account.
        own = (one for one in rejects if one.account and AccountId.split(one.account).firm in self.firms)
        return [replace(one, excerpt="") for one in islice(own, limit)]

    def restrictions(self) -> list[Restriction]:
        """One on a whole clearing house covers every firm."""
        return [one for one in self._view.restrictions.in_force() if one.firm is None or one.firm in self.firms]

    def instruments_to_mark(self, house: str) -> list[InstrumentRecord]:
        """Returns every instrument that any firm holds. They are for working out prices ahead, and never shown."""
        return [record for state in self._view.states for record in state.instruments.get(house, {}).values()]

    def summary(self, row: AccountRow) -> AccountSummary:
        return self._view.accounts.summary(row)

    def portfolio(self, row: AccountRow) -> Portfolio:
        return self._view.portfolio(row)

    def is_stale(self, row: AccountRow) -> bool:
        return self._view.accounts.is_stale(row)

    def may_lack_a_change(self, row: AccountRow) -> bool:
        return row.number in self._view.accounts.may_lack_a_change

    def restriction_on(self, row: AccountRow) -> Restriction | None:
        return self._view.restrictions.on(row.id)

    def state_of(self, row: AccountRow) -> PartitionState:
        """Returns the state of the account's whole partition. Ask it only about the number in the row's header."""
        return self._view.states[row.partition]
