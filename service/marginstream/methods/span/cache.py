"""The incremental cache, which keeps large portfolios' cells and family margins between batches."""

from typing import Any

import numpy as np

from marginstream.methods.cache_admission import entries_to_admit
from marginstream.methods.interface import NOT_CACHED
from marginstream.methods.span.kernel.records import INVALID, Cell, FamilyMargin, Pool

# For a smaller portfolio, margining all of it is as quick as fetching its cached cells.
CACHE_FROM = 12

# Each place in the pool has a cell and a link.
_PLACE_BYTES = Cell.dtype.itemsize + 8
_NO_CELLS = np.zeros(1, Cell.dtype)
_NO_MARGINS = _NO_CELLS.view(FamilyMargin.dtype)


class IncrementalCache:
    def __init__(self, bytes_max: int) -> None:
        self.pool = Pool(heads=np.zeros(1, np.int64), links=np.zeros(1, np.int64), cells=_NO_CELLS, margins=_NO_MARGINS)
        self._places_max = bytes_max // _PLACE_BYTES
        self._slot_count = 0
        self._released: list[int] = []
        # The slots that were given out since the last batch are about to use this many places.
        self._reserved_count = 0

    @property
    def cache_from(self) -> int:
        return entries_to_admit(CACHE_FROM, self.pool.used_count + self._reserved_count, self._places_max)

    def new_slot(self, place_count: int) -> int:
        if self.pool.used_count + self._reserved_count + place_count > self._places_max:
            return NOT_CACHED
        self._reserved_count += place_count
        if self._released:
            return self._released.pop()
        if self._slot_count == len(self.pool.heads):
            self.pool.heads = np.pad(self.pool.heads, (0, self._slot_count))
        self._slot_count += 1
        return self._slot_count - 1

    def release(self, slot: int) -> None:
        self.reset(slot)
        self._released.append(slot)

    def reset(self, slot: int) -> None:
        """Makes the slot flat, and returns its places to the free list."""
        pool = self.pool
        places = self._list_from(pool.heads[slot])
        places += [cell for first in pool.margins["first_cell"][places].tolist() for cell in self._list_from(first)]
        pool.links[[0, *places]] = [*places, pool.links[0]]
        pool.heads[slot] = 0
        pool.used_count -= len(places)

    def invalidate(self, slot: int) -> None:
        """Makes the kernel ask for the whole portfolio at the slot's next change."""
        self.reset(slot)
        self.pool.heads[slot] = INVALID

    def _list_from(self, place: int) -> list[int]:
        places = []
        while place > 0:
            places.append(place)
            place = self.pool.links.item(place)
        return places

    def grow_for(self, entry_count: int) -> None:
        """Grows the pool for a batch, as far as the budget allows. An entry takes at most two cells and a margin."""
        self._reserved_count = 0
        if self._slot_count == len(self._released):
            return
        pool = self.pool
        old_size, wanted = len(pool.cells), pool.used_count + 3 * entry_count + 1
        if wanted <= old_size or old_size > self._places_max:
            return
        size = min(max(wanted, 2 * old_size), self._places_max + 1)
        cells: Any = np.zeros(size, Cell.dtype)
        cells[:old_size] = pool.cells
        links = np.concatenate([pool.links, np.arange(old_size + 1, size + 1)])
        links[-1], links[0] = links[0], old_size
        pool.links, pool.cells, pool.margins = links, cells, cells.view(FamilyMargin.dtype)
