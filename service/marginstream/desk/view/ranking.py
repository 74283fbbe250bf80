"""Searches, filters and ranks the accounts, which it knows by their row numbers.

Accounts change far more often than the list is asked for. So nothing is kept sorted: a change only overwrites the
account's sort keys, and a request sorts just the window that it wants.
"""

import unicodedata
from collections.abc import Callable, Collection
from math import copysign, inf, log1p
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from marginstream.desk.api.accounts import AccountSummary, Rank, Selection, Standing, StandingCounts
from marginstream.desk.view.firms import Firms
from marginstream.desk.view.summaries import excess_of
from marginstream.messages import AccountId
from marginstream.messages.names import canonical_name

_STANDING_RANKS = {standing: rank for rank, standing in enumerate(get_args(Standing))}
# `risk_order` packs a standing and a logarithm into one float. No logarithm is as wide as a standing's range, and no
# logarithm of a use of collateral reaches _ABOVE_ANY_USE.
_RANK_WIDTH = 200
_ABOVE_ANY_USE = 100
_SEARCHES_KEPT = 32
_UNKNOWN = _STANDING_RANKS["unknown"]


def _searchable(text: str) -> str:
    """Removes differences of letter case and character width."""
    return unicodedata.normalize("NFKC", text).casefold()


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


class Ranking:
    def __init__(self, stale_houses: Callable[[], Collection[str]]) -> None:
        # Where a clearing house's prices have stopped, its marked accounts count as unknown unless they are short.
        # That is applied to each query, so that a silent feed does not make the desk summarise every account again.
        self._stale_houses = stale_houses
        self._names: list[str] = []
        self._standings = np.zeros(1024, np.int8)
        self._loss_cuts = np.zeros(1024, np.bool_)
        self._listed = np.zeros(1024, np.bool_)
        # This is the number of a marked account's clearing house, counted from 1, and 0 for any other account.
        self._marked_at = np.zeros(1024, np.int32)
        self._house_numbers: dict[str, int] = {}
        self._firms = np.zeros(1024, np.int32)
        self._firm_numbers: dict[str, int] = {}
        self._keys = {rank: np.zeros(1024) for rank in get_args(Rank)}
        # These are the matches of recent searches. Names never change, so a repeated search checks only new accounts.
        self._searches: dict[str, NDArray[np.bool_]] = {}

    def add(self, account: AccountId) -> None:
        """Adds an account under the next row number. It must be updated before the next query."""
        if len(self._names) == len(self._standings):
            self._standings, self._listed = np.tile(self._standings, 2), np.tile(self._listed, 2)
            self._loss_cuts, self._marked_at = np.tile(self._loss_cuts, 2), np.tile(self._marked_at, 2)
            self._keys = {rank: np.tile(keys, 2) for rank, keys in self._keys.items()}
            self._firms = np.tile(self._firms, 2)
        firms = self._firm_numbers
        self._firms[len(self._names)] = firms.setdefault(canonical_name(account.firm), len(firms))
        self._names.append(_searchable(" ".join(account)))

    def update(self, number: int, summary: AccountSummary, *, is_listed: bool = True) -> None:
        self._listed[number] = is_listed
        self._standings[number] = _STANDING_RANKS[summary.standing]
        self._loss_cuts[number] = summary.loss_cut and is_listed
        houses = self._house_numbers
        self._marked_at[number] = houses.setdefault(summary.house, len(houses) + 1) if summary.marked else 0
        self._keys["use"][number] = risk_order(summary)
        self._keys["shortfall"][number] = _shortfall_order(summary)
        amount = summary.house_requirement or summary.requirement
        self._keys["requirement"][number] = -inf if amount is None else -float(amount)

    def counts(self, firms: Firms) -> StandingCounts:
        standings = self._standings_now()[self._listed[: len(self._names)] & self.belong_to(firms)]
        return StandingCounts(*np.bincount(standings, minlength=len(_STANDING_RANKS)).tolist())

    def loss_cut_count(self, firms: Firms) -> int:
        return int(np.count_nonzero(self._loss_cuts[: len(self._names)] & self.belong_to(firms)))

    def window(self, selection: Selection, rank: Rank, start: int, limit: int, firms: Firms) -> tuple[int, list[int]]:
        """Returns how many accounts match, and the row numbers of up to `limit` of them from `start` on."""
        selected, standings = self.matches(selection.search) & self._listed[: len(self._names)], self._standings_now()
        selected &= self.belong_to(firms)
        if selection.standing is not None:
            selected = selected & (standings == _STANDING_RANKS[selection.standing])
        for wanted, values in ((selection.marked, self._marked_at), (selection.loss_cut, self._loss_cuts)):
            if wanted is not None:
                selected = selected & (values[: len(selected)].astype(np.bool_) == wanted)
        numbers = np.flatnonzero(selected)
        end = min(start + limit, len(numbers))
        if start >= end:
            return len(numbers), []
        keys = self._keys[rank][numbers]
        if self._stale_houses() and rank != "requirement":
            keys -= (self._standings[numbers] - standings[numbers]) * float(_RANK_WIDTH)
        # Only the keys from the window's first to its last are sorted. Every tie is among them and the sort is
        # stable, so equal accounts keep one order, and consecutive windows neither repeat nor miss an account.
        first, last = np.partition(keys, [start, end - 1])[[start, end - 1]]
        near = np.flatnonzero((keys >= first) & (keys <= last))
        ahead = np.count_nonzero(keys < first)
        in_order = near[np.argsort(keys[near], kind="stable")]
        return len(numbers), numbers[in_order[start - ahead : end - ahead]].tolist()

    def _standings_now(self) -> NDArray[np.int8]:
        standings = self._standings[: len(self._names)]
        if stale := [self._house_numbers[house] for house in self._stale_houses() if house in self._house_numbers]:
            is_stale = np.isin(self._marked_at[: len(standings)], stale)
            return np.where(is_stale, np.minimum(standings, _UNKNOWN), standings)
        return standings

    def belong_to(self, firms: Firms) -> NDArray[np.bool_]:
        """Returns, for each account, whether it is of one of the firms."""
        if firms.names is None:
            return np.ones(len(self._names), np.bool_)
        wanted = np.zeros(len(self._firm_numbers), np.bool_)
        wanted[[self._firm_numbers[firm] for firm in firms.names & self._firm_numbers.keys()]] = True
        return wanted.take(self._firms[: len(self._names)])

    def matches(self, search: str) -> NDArray[np.bool_]:
        """Returns, for each account, whether its names contain every word of the search."""
        if not (words := set(_searchable(search).split())):
            return np.ones(len(self._names), np.bool_)
        matches = self._searches.pop(search, np.zeros(0, np.bool_))
        matching: list[int] | range = range(len(matches), len(self._names))
        for word in words:
            matching = [number for number in matching if word in self._names[number]]
        matches = np.pad(matches, (0, len(self._names) - len(matches)))
        matches[list(matching)] = True
        self._searches[search] = matches
        if len(self._searches) > _SEARCHES_KEPT:
            del self._searches[next(iter(self._searches))]
        return matches
