"""Searches, filters, counts and ranks the accounts, which it knows by their row numbers.

Accounts change far more often than the list is asked for. So nothing is kept sorted, and a change only overwrites the
account's values in a few columns. The first request for a page goes through those columns. A page that is kept open
asks again and again, and then only the accounts that have changed meanwhile are looked at.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from math import copysign, inf, log1p
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from marginstream.desk.api.accounts import AccountSummary, Flag, Rank, Selection, Standing
from marginstream.desk.view.firms import Firms
from marginstream.desk.view.neighbourhood import MARGIN, Keys, Neighbourhood, Rows
from marginstream.desk.view.search import search_words, searchable
from marginstream.desk.view.summaries import excess_of
from marginstream.messages import AccountId
from marginstream.messages.names import canonical_name

_STANDING_RANKS = {standing: rank for rank, standing in enumerate(get_args(Standing))}
# `risk_order` packs a standing and a logarithm into one float. No logarithm is as wide as a standing's range, and no
# logarithm of a use of collateral reaches _ABOVE_ANY_USE.
_RANK_WIDTH = 200
_ABOVE_ANY_USE = 100
# Each search and each page that is kept takes a byte for every account.
_SEARCHES_KEPT = 32
_PAGES_KEPT = 32
_CHANGES_KEPT = 50_000
_COLUMNS = [("traits", "i4"), ("firm", "i4"), ("tie", "f8"), *((rank, "f8") for rank in get_args(Rank))]


def risk_order(summary: AccountSummary) -> float:
    """Returns a key that sorts the worst account first.

    Accounts go by standing, and then by use of collateral. Those with no use to go by come first within their standing,
    largest amount first. Safe accounts that owe nothing come last of all.
    """
    amount = summary.house_requirement or summary.requirement or 0
    rank = _STANDING_RANKS[summary.standing]
    if summary.standing in ("no_collateral", "ok") and not amount:
        return len(_STANDING_RANKS) * _RANK_WIDTH
    return rank * _RANK_WIDTH - (_ABOVE_ANY_USE + log1p(amount) if summary.use is None else log1p(summary.use))


def _shortfall_order(summary: AccountSummary) -> float:
    """Is `risk_order`, but within a standing the largest shortfall comes first, and then the least that is left."""
    if (excess := excess_of(summary)) is None or (excess >= 0 and not summary.use and summary.standing == "ok"):
        return risk_order(summary)
    return _STANDING_RANKS[summary.standing] * _RANK_WIDTH + copysign(log1p(abs(float(excess))), excess)


class Traits(NamedTuple):
    """What the list filters and counts an account by. Few of the combinations occur, so each is given a number."""

    house: str
    standing: Standing
    marked: bool
    loss_cut: bool
    flags: tuple[Flag, ...]
    expiring: tuple[str, ...]

    def fits(self, selection: Selection) -> bool:
        return (
            selection.standing in (None, self.standing)
            and selection.marked in (None, self.marked)
            and selection.loss_cut in (None, self.loss_cut)
            and selection.flag in (None, *self.flags)
        )


class Ranking:
    def __init__(self, stale_houses: Callable[[], Collection[str]]) -> None:
        self._stale_houses = stale_houses
        self._names: list[str] = []
        self._columns: dict[str, NDArray[Any]] = {name: np.zeros(1024, kind) for name, kind in _COLUMNS}
        # An account that is not listed has the traits None, whose number is 0.
        self._trait_numbers: dict[Traits | None, int] = {None: 0}
        self._firm_numbers: dict[str, int] = {}
        # These count the accounts by the number of their traits: all of them, and those of each firm's number.
        self._counts = Counter[int]()
        self._firm_counts = defaultdict[int, Counter[int]](Counter)
        # The rows of the latest updates, and how many updates came before those.
        self._changes: list[int] = []
        self._changes_dropped = 0
        # Each recent page's neighbourhood, with the count of the updates that it has taken.
        self._pages: dict[Hashable, tuple[Neighbourhood, int]] = {}
        # These are the matches of recent searches. Names never change, so a repeated search checks only new accounts.
        self._searches: dict[str, NDArray[np.bool_]] = {}

    def add(self, account: AccountId) -> None:
        """Adds an account under the next row number. It is not listed until it is updated."""
        if (number := len(self._names)) == len(self._columns["firm"]):
            self._columns = {name: np.pad(column, (0, number // 4)) for name, column in self._columns.items()}
        firms = self._firm_numbers
        self._columns["firm"][number] = firms.setdefault(canonical_name(account.firm), len(firms))
        self._names.append(searchable(account))

    def update(self, number: int, summary: AccountSummary, traits: Traits | None, tie: float) -> None:
        """`traits` is None for an account that is not listed. Of accounts that rank alike, the lower `tie` is first."""
        columns, amount = self._columns, summary.house_requirement or summary.requirement
        was, now = columns["traits"].item(number), self._trait_numbers.setdefault(traits, len(self._trait_numbers))
        if now != was:
            columns["traits"][number] = now
            for counts in (self._counts, self._firm_counts[columns["firm"].item(number)]):
                counts[was] -= 1
                counts[now] += 1
        columns["tie"][number] = tie
        columns["use"][number] = risk_order(summary)
        columns["shortfall"][number] = _shortfall_order(summary)
        columns["requirement"][number] = -inf if amount is None else -float(amount)
        self._changes.append(number)
        if len(self._changes) == 2 * _CHANGES_KEPT:
            del self._changes[:_CHANGES_KEPT]
            self._changes_dropped += _CHANGES_KEPT

    def counts(self, firms: Firms) -> Counter[Traits]:
        """Counts the listed accounts by their traits."""
        parts = [self._counts] if firms.names is None else [self._firm_counts[one] for one in self._numbers_of(firms)]
        traits, counts = self._traits_now(), Counter[Traits]()
        for part in parts:
            for number, count in part.items():
                if count and (one := traits[number]):
                    counts[one] += count
        return counts

    def window(self, selection: Selection, rank: Rank, start: int, limit: int, firms: Firms) -> tuple[int, list[int]]:
        """Returns how many accounts match, and the row numbers of up to `limit` of them from `start` on."""
        # Pages that lie close together share a neighbourhood, so that scrolling is as quick as asking again.
        chosen = tuple(getattr(selection, field) for field in Selection.__struct_fields__)
        page = chosen, rank, firms, start // MARGIN, tuple(self._stale_houses())
        fitting = self._fitting(selection, firms)
        near, taken = self._pages.pop(page, (None, -1))
        if near is not None and taken >= self._changes_dropped:
            changed = np.unique(np.array(self._changes[taken - self._changes_dropped :], np.int64))
            near.update(changed, fitting(changed), self._keys(rank, changed))
        if near is None or taken < self._changes_dropped or not near.serves(start, limit):
            rows = np.flatnonzero(fitting(slice(len(self._names))))
            near = Neighbourhood(rows, self._keys(rank, rows), start, limit)
        _keep(self._pages, page, (near, self._changes_dropped + len(self._changes)), _PAGES_KEPT)
        return near.total, near.window(self._keys(rank, near.rows), start, limit)

    def selected(self, selection: Selection, rank: Rank, firms: Firms) -> Rows:
        """Returns the row numbers of all the accounts that match, in order."""
        rows = np.flatnonzero(self._fitting(selection, firms)(slice(len(self._names))))
        return rows[np.argsort(self._keys(rank, rows))]

    def belong_to(self, firms: Firms, rows: Rows | slice | None = None) -> NDArray[np.bool_]:
        """Returns, for each account or each of `rows`, whether it is of one of the firms."""
        wanted = np.full(len(self._firm_numbers), firms.names is None)
        wanted[self._numbers_of(firms)] = True
        return wanted.take(self._columns["firm"][slice(len(self._names)) if rows is None else rows])

    def matches(self, search: str) -> NDArray[np.bool_]:
        """Returns, for each account, whether its names contain every word of the search."""
        if not (words := set(search_words(search))):
            return np.ones(len(self._names), np.bool_)
        matches = self._searches.pop(search, np.zeros(0, np.bool_))
        matching: list[int] | range = range(len(matches), len(self._names))
        for word in words:
            matching = [number for number in matching if word in self._names[number]]
        matches = np.pad(matches, (0, len(self._names) - len(matches)))
        matches[list(matching)] = True
        _keep(self._searches, search, matches, _SEARCHES_KEPT)
        return matches

    def _fitting(self, selection: Selection, firms: Firms) -> Callable[[Rows | slice], NDArray[np.bool_]]:
        """Returns a function that tells which of some rows fit the selection."""
        wanted = np.array([traits is not None and traits.fits(selection) for traits in self._traits_now()])

        def fitting(rows: Rows | slice) -> NDArray[np.bool_]:
            fits: NDArray[np.bool_] = wanted.take(self._columns["traits"][rows]) & self.belong_to(firms, rows)
            return fits & self.matches(selection.search)[rows] if selection.search else fits

        return fitting

    def _keys(self, rank: Rank, rows: Rows) -> Keys:
        keys = np.empty(len(rows), np.complex128)
        keys.real, keys.imag = self._columns[rank][rows], self._columns["tie"][rows]
        if self._stale_houses() and rank != "requirement":
            moves = _standing_ranks(self._traits_now()) - _standing_ranks(list(self._trait_numbers))
            keys.real += (moves * float(_RANK_WIDTH)).take(self._columns["traits"][rows])
        return keys

    def _traits_now(self) -> list[Traits | None]:
        """Where a clearing house's prices have stopped, its marked accounts count as unknown unless they are short.

        That is applied to each query, so that a silent feed does not make the desk summarise every account again.
        """
        stale = self._stale_houses()
        return [
            one._replace(standing="unknown")
            if one and one.marked and one.house in stale and one.standing != "short"
            else one
            for one in self._trait_numbers
        ]

    def _numbers_of(self, firms: Firms) -> list[int]:
        return [self._firm_numbers[firm] for firm in firms.names or () if firm in self._firm_numbers]


def _standing_ranks(traits: Sequence[Traits | None]) -> NDArray[np.int64]:
    return np.array([_STANDING_RANKS[one.standing] if one else 0 for one in traits])


def _keep(latest: dict[Any, Any], key: Hashable, value: object, count_max: int) -> None:
    latest[key] = value
    if len(latest) > count_max:
        del latest[next(iter(latest))]
