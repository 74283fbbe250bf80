"""The memory for sums that are kept between batches."""

import numpy as np

from marginstream.methods.cache_admission import entries_to_earn
from marginstream.methods.interface import NOT_CACHED
from marginstream.methods.span.kernel.records import CELL, OUTCOME, Kept
from marginstream.methods.span.kernel.tables import Pinned

# Under this, handing the kernel the whole portfolio is as quick as fetching its sums.
KEEP_FROM = 12

_CELL_BYTES = CELL.itemsize + 8
_NONE = np.zeros(1, CELL)


class Slots:
    def __init__(self, bytes_max: int) -> None:
        self._hold(
            Kept(np.zeros(1, np.int64), np.zeros(1, np.int64), _NONE, _NONE.view(OUTCOME), np.zeros(1, np.int64))
        )
        self._cells_max = bytes_max // _CELL_BYTES
        self._slot_count = 0
        self._released: list[int] = []
        # What the slots taken since the last batch are about to use.
        self._promised = 0

    def _hold(self, kept: Kept) -> None:
        self.kept, self.pinned = kept, Pinned(kept)

    @property
    def cache_from(self) -> int:
        return entries_to_earn(KEEP_FROM, int(self.kept.used_count[0]) + self._promised, self._cells_max)

    def take(self, cell_count: int) -> int:
        if self.kept.used_count[0] + self._promised + cell_count > self._cells_max:
            return NOT_CACHED
        self._promised += cell_count
        if self._released:
            return self._released.pop()
        if self._slot_count == len(self.kept.heads):
            self._hold(self.kept._replace(heads=np.pad(self.kept.heads, (0, self._slot_count))))
        self._slot_count += 1
        return self._slot_count - 1

    def release(self, slot: int) -> None:
        self.empty(slot)
        self._released.append(slot)

    def empty(self, slot: int) -> None:
        heads, links, _, outcomes, used_count = self.kept
        places = self._chain(heads[slot])
        places += [cell for first in outcomes["first_cell"][places].tolist() for cell in self._chain(first)]
        links[[0, *places]] = [*places, links[0]]
        heads[slot] = 0
        used_count[0] -= len(places)

    def _chain(self, place: int) -> list[int]:
        places = []
        while place > 0:
            places.append(place)
            place = self.kept.links.item(place)
        return places

    def make_room(self, entry_count: int) -> None:
        """For a batch, as far as the budget goes. An entry takes two cells and an outcome at most."""
        self._promised = 0
        if self._slot_count == len(self._released):
            return
        _, links, cells, _, used_count = self.kept
        old_size, wanted = len(cells), int(used_count[0]) + 3 * entry_count + 1
        if wanted <= old_size or old_size > self._cells_max:
            return
        size = min(max(wanted, 2 * old_size), self._cells_max + 1)
        grown = np.zeros(size, CELL)
        grown[:old_size] = cells
        links = np.concatenate([links, np.arange(old_size + 1, size + 1)])
        links[-1], links[0] = links[0], old_size
        self._hold(self.kept._replace(links=links, cells=grown, outcomes=grown.view(OUTCOME)))
