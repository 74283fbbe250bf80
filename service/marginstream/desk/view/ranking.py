"""Finds and orders accounts by their number. Nothing is kept sorted, so a change costs three stores."""

import unicodedata
from math import inf, log1p
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from marginstream.desk.api.accounts import AccountSummary, Selection, Standing, StandingCounts
from marginstream.messages import AccountId

_TIERS = {standing: tier for tier, standing in enumerate(get_args(Standing))}
# Wider than the logarithm of any use, or of any amount on top of _PAST_ANY_USE.
_TIER_WIDTH = 200
_PAST_ANY_USE = 100
_SEARCHES_KEPT = 32


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def badness(summary: AccountSummary) -> float:
    """Lowest for the worst: by standing, then by use, or where there is none by amount."""
    amount = summary.house_requirement or summary.requirement or 0
    tier = _TIERS[summary.standing]
    if summary.standing in ("no_collateral", "ok") and not amount:
        return len(_TIERS) * _TIER_WIDTH
    return tier * _TIER_WIDTH - (_PAST_ANY_USE + log1p(amount) if summary.use is None else log1p(summary.use))


class Ranking:
    def __init__(self) -> None:
        self._names: list[str] = []
        self._tiers = np.zeros(1024, np.int8)
        self._keys = {"use": np.zeros(1024), "requirement": np.zeros(1024)}
        # Names never change, so a search that is asked again looks only at new accounts.
        self._searches: dict[str, NDArray[np.bool_]] = {}

    def add(self, name: AccountId) -> None:
        if len(self._names) == len(self._tiers):
            self._tiers = np.tile(self._tiers, 2)
            self._keys = {rank: np.tile(keys, 2) for rank, keys in self._keys.items()}
        self._names.append(folded(" ".join(name)))

    def place(self, number: int, summary: AccountSummary) -> None:
        self._tiers[number] = _TIERS[summary.standing]
        self._keys["use"][number] = badness(summary)
        amount = summary.house_requirement or summary.requirement
        self._keys["requirement"][number] = -inf if amount is None else -float(amount)

    def counts(self) -> StandingCounts:
        return StandingCounts(*np.bincount(self._tiers[: len(self._names)], minlength=len(_TIERS)).tolist())

    def window(self, selection: Selection, start: int, limit: int) -> tuple[int, list[int]]:
        """How many fit, and the numbers in the window. Equal accounts keep their order from window to window."""
        chosen = self._found(selection.search)
        if selection.standing is not None:
            chosen = chosen & (self._tiers[: len(chosen)] == _TIERS[selection.standing])
        numbers = np.flatnonzero(chosen)
        end = min(start + limit, len(numbers))
        if start >= end:
            return len(numbers), []
        keys = self._keys[selection.rank][numbers]
        first, last = np.partition(keys, [start, end - 1])[[start, end - 1]]
        near = np.flatnonzero((keys >= first) & (keys <= last))
        ahead = np.count_nonzero(keys < first)
        in_order = near[np.argsort(keys[near], kind="stable")]
        return len(numbers), numbers[in_order[start - ahead : end - ahead]].tolist()

    def _found(self, search: str) -> NDArray[np.bool_]:
        if not (words := set(folded(search).split())):
            return np.ones(len(self._names), np.bool_)
        found = self._searches.pop(search, np.zeros(0, np.bool_))
        fits: list[int] | range = range(len(found), len(self._names))
        for word in words:
            fits = [number for number in fits if word in self._names[number]]
        found = np.pad(found, (0, len(self._names) - len(found)))
        found[list(fits)] = True
        self._searches[search] = found
        if len(self._searches) > _SEARCHES_KEPT:
            del self._searches[next(iter(self._searches))]
        return found
