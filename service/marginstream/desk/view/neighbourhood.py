"""Keeps track of the rows around one page of a ranking, so that giving the page again need not look at all rows."""

from math import inf

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.int64]
# A key is a complex number, because numpy sorts those by the real part, and breaks ties by the imaginary part.
Keys = NDArray[np.complex128]

# The neighbourhood starts with this many rows on either side of the page.
MARGIN = 2_000
_NOT_SELECTED, _AHEAD, _NEAR, _BEHIND = range(4)


class Neighbourhood:
    """It is the selected rows whose keys lie between two bounds. Of the others it knows only which side they are on."""

    def __init__(self, selected: Rows, keys: Keys, start: int, limit: int) -> None:
        """Takes every selected row in order of number, and their keys."""
        last = min(start + limit + MARGIN, len(keys))
        first = min(start, last) - MARGIN
        self._lowest = np.partition(keys, first)[first] if first > 0 else complex(-inf, -inf)
        self._highest = np.partition(keys, last)[last] if last < len(keys) else complex(inf, inf)
        places = self._places_of(keys)
        self._places = np.zeros(selected.max(initial=0) + 1, np.int8)
        self._places[selected] = places
        self._counts = np.bincount(places, minlength=4)
        self.rows = selected[places == _NEAR]

    @property
    def total(self) -> int:
        return int(self._counts[_AHEAD:].sum())

    def update(self, changed: Rows, is_selected: NDArray[np.bool_], keys: Keys) -> None:
        """Takes the rows that have changed since the last call, each once, as they are now."""
        if (count := changed.max(initial=0) + 1) > len(self._places):
            self._places = np.pad(self._places, (0, count + MARGIN - len(self._places)))
        was, now = self._places[changed], self._places_of(keys) * is_selected
        self._places[changed] = now
        self._counts += np.bincount(now, minlength=4) - np.bincount(was, minlength=4)
        entered = changed[(now == _NEAR) & (was != _NEAR)]
        self.rows = np.concatenate([self.rows[self._places[self.rows] == _NEAR], entered])

    def serves(self, start: int, limit: int) -> bool:
        """Whether it holds the whole page, and has not grown so large that a new one would be quicker."""
        ahead, near = self._counts[_AHEAD], len(self.rows)
        return bool(ahead <= start and min(start + limit, self.total) <= ahead + near and near <= limit + 8 * MARGIN)

    def window(self, keys: Keys, start: int, limit: int) -> list[int]:
        """Takes the keys of `rows`, and returns the page."""
        self.rows = self.rows[np.argsort(keys, kind="stable")]
        first = start - self._counts[_AHEAD]
        page: list[int] = self.rows[first : first + limit].tolist()
        return page

    def _places_of(self, keys: Keys) -> NDArray[np.int8]:
        places: NDArray[np.int8] = np.int8(_AHEAD) + (keys >= self._lowest) + (keys > self._highest)
        return places
