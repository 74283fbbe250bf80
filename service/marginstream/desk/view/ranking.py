"""Searches, filters and ranks the accounts, which it knows by their row numbers.

Accounts change far more often than the list is asked for. So nothing is kept sorted: a change only overwrites the
account's sort keys, and a request sorts just the window that it wants.
"""

import unicodedata
from math import inf, log1p
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from marginstream.desk.api.accounts import AccountSummary, Selection, Standing, StandingCounts
from marginstream.messages import AccountId

_STANDING_RANKS = {standing: rank for rank, standing in enumerate(get_args(Standing))}
# `risk_order` packs a standing and a logarithm into one float. No logarithm is as wide as a standing's range, and no
# logarithm of a use of collateral reaches _ABOVE_ANY_USE.
_RANK_WIDTH = 200
_ABOVE_ANY_USE = 100
_SEARCHES_KEPT = 32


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


class Ranking:
    def __init__(self) -> None:
        self._names: list[str] = []
        self._standings = np.zeros(1024, np.int8)
        self._keys = {"use": np.zeros(1024), "requirement": np.zeros(1024)}
        # These are the matches of recent searches. Names never change, so a repeated search checks only new accounts.
        self._searches: dict[str, NDArray[np.bool_]] = {}

    def add(self, account: AccountId) -> None:
        """Adds an account under the next row number. It must be updated before the next query."""
        if len(self._names) == len(self._standings):
            self._standings = np.tile(self._standings, 2)
            self._keys = {rank: np.tile(keys, 2) for rank, keys in self._keys.items()}
        self._names.append(_searchable(" ".join(account)))

    def update(self, number: int, summary: AccountSummary) -> None:
        self._standings[number] = _STANDING_RANKS[summary.standing]
        self._keys["use"][number] = risk_order(summary)
        amount = summary.house_requirement or summary.requirement
        self._keys["requirement"][number] = -inf if amount is None else -float(amount)

    def counts(self) -> StandingCounts:
        return StandingCounts(
            *np.bincount(self._standings[: len(self._names)], minlength=len(_STANDING_RANKS)).tolist()
        )

    def window(self, selection: Selection, start: int, limit: int) -> tuple[int, list[int]]:
        """Returns how many accounts match, and the row numbers of up to `limit` of them from `start` on."""
        selected = self._matches(selection.search)
        if selection.standing is not None:
            selected = selected & (self._standings[: len(selected)] == _STANDING_RANKS[selection.standing])
        numbers = np.flatnonzero(selected)
        end = min(start + limit, len(numbers))
        if start >= end:
            return len(numbers), []
        keys = self._keys[selection.rank][numbers]
        # Only the keys from the window's first to its last are sorted. Every tie is among them and the sort is
        # stable, so equal accounts keep one order, and consecutive windows neither repeat nor miss an account.
        first, last = np.partition(keys, [start, end - 1])[[start, end - 1]]
        near = np.flatnonzero((keys >= first) & (keys <= last))
        ahead = np.count_nonzero(keys < first)
        in_order = near[np.argsort(keys[near], kind="stable")]
        return len(numbers), numbers[in_order[start - ahead : end - ahead]].tolist()

    def _matches(self, search: str) -> NDArray[np.bool_]:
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
