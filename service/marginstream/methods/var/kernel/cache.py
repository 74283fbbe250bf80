"""The incremental cache, which keeps large portfolios' sums between batches, and each thread's scratch space."""

import math
from typing import NamedTuple

import numpy as np

from marginstream.methods.cache_admission import entries_to_admit
from marginstream.methods.interface import NOT_CACHED
from marginstream.methods.schedule import BatchArrays
from marginstream.methods.var.kernel.cache_size import measure_vectors
from marginstream.methods.var.kernel.records import FRESH, INVALID, NONE, State, Sums, Workspace
from marginstream.methods.var.kernel.tables import KernelTables
from marginstream.methods.var.kernel.vectors import LINE_LENGTH
from marginstream.native.blocks import BLOCK
from marginstream.native.structs import StructList, aligned_int64s

# For a smaller portfolio, adding up its rows costs about as much as fetching a cached vector.
CACHE_FROM = 11

# Besides its states and vectors, a slot has its `Sums` and the padding around its vectors.
_OVERHEAD_BYTES = 768
# New slots may fill this share of the budget. The rest is for slots that spread into more groups.
_NEW_SLOTS_SHARE = 0.9
# If the budget would hold this many slots with a vector for every group of the silo, each slot gets all of them.
_AMPLE_SLOT_COUNT = 20_000


class _Reservation(NamedTuple):
    """A slot gets its memory only when its portfolio is first seen, and until then it has one of these."""

    byte_count: int
    # The slot will get this many times the vectors that its portfolio needs.
    headroom: int


def _bytes_of(node_count: int, vector_words: int) -> int:
    return _OVERHEAD_BYTES + node_count * State.dtype.itemsize + 8 * vector_words


def _new_sums(node_count: int, vector_words: int, condition: int = FRESH) -> Sums:
    vectors = aligned_int64s(vector_words + BLOCK)
    return Sums(
        states=np.zeros(node_count, State.dtype),
        vectors64=vectors,
        vectors32=vectors.view(np.int32),
        vectors_end=vector_words,
        condition=condition,
    )


# Every slot that has no memory shares this. The kernel never writes to sums that are INVALID.
_NO_MEMORY = _new_sums(0, 0, INVALID)


class IncrementalCache:
    def __init__(self, tables: KernelTables, bytes_max: int) -> None:
        self._tables = tables
        self._bytes_max = bytes_max
        self.used_bytes = 0
        self._slots = StructList(Sums, [])
        self._slot_count = 0
        self._released: list[int] = []
        self._reservations: dict[int, _Reservation] = {}
        self._workspaces = [self._new_workspace()]

    def workspace(self, thread: int) -> Workspace:
        """Returns the workspace of thread 0 or 1. The second is made when it is first needed."""
        if thread == len(self._workspaces):
            self._workspaces.append(self._new_workspace())
        return self._workspaces[thread]

    def _new_workspace(self) -> Workspace:
        node_count = max((size.node_count for size in self._tables.sizes), default=1)
        scratch = _new_sums(node_count, max((size.all_vector_words for size in self._tables.sizes), default=0))
        scratch.is_scratch = True
        tail = aligned_int64s(self._tables.scenario_count_max + 3 * BLOCK)
        return Workspace(
            tables=self._tables.tables,
            slots=self._slots,
            scratch=scratch,
            # The extra cache line keeps two threads from writing to the same one.
            stale=np.zeros(node_count // 64 + 1 + LINE_LENGTH, np.int64),
            tail64=tail,
            tail32=tail.view(np.int32),
        )

    @property
    def cache_from(self) -> int:
        return entries_to_admit(CACHE_FROM, self.used_bytes, self._bytes_max * _NEW_SLOTS_SHARE)

    def new_slot(self, silo: int, entry_count: int) -> int:
        if entry_count < self.cache_from:
            return NOT_CACHED
        node_count, all_words, largest_words = self._tables.sizes[silo]
        estimate = _bytes_of(node_count, min(all_words, (1 + math.isqrt(entry_count) // 3) * largest_words))
        if self.used_bytes + estimate > self._bytes_max * _NEW_SLOTS_SHARE:
            return NOT_CACHED
        slot = self._released.pop() if self._released else self._unused_slot()
        self._reservations[slot] = _Reservation(estimate, 1)
        self.used_bytes += estimate
        return slot

    def _unused_slot(self) -> int:
        if self._slot_count == len(self._slots):
            self._slots = self._slots.extended([_NO_MEMORY] * max(self._slot_count, 64))
            for workspace in self._workspaces:
                workspace.slots = self._slots
        self._slot_count += 1
        return self._slot_count - 1

    def release(self, slot: int) -> None:
        self._free(slot)
        self._released.append(slot)

    def reset(self, slot: int) -> None:
        """Makes the slot flat. Its portfolio has outgrown it once, so it will get twice what it needs."""
        self._free(slot)
        self._reservations[slot] = _Reservation(0, 2)

    def _free(self, slot: int) -> None:
        sums, self._slots[slot] = self._slots[slot], _NO_MEMORY
        if slot in self._reservations:
            self.used_bytes -= self._reservations.pop(slot).byte_count
        if sums is not _NO_MEMORY:
            self.used_bytes -= _bytes_of(len(sums.states), sums.vectors_end)

    def allocate_for(self, batch: BatchArrays) -> None:
        """Gives memory to the batch's slots that are waiting for it, as far as the budget allows."""
        if not self._reservations:
            return
        workspace, words = self.workspace(0), np.empty(len(batch.slots), np.int64)
        if measure_vectors(workspace, batch, np.empty(len(workspace.scratch.states), np.int64), words):
            for index in np.flatnonzero(words != NONE).tolist():
                if (slot := batch.slots.item(index)) in self._reservations:
                    self._allocate(slot, batch.silos.item(index), words.item(index))

    def _allocate(self, slot: int, silo: int, needed_words: int) -> None:
        reservation = self._reservations.pop(slot)
        self.used_bytes -= reservation.byte_count
        node_count, all_words, _ = self._tables.sizes[silo]
        is_ample = 8 * all_words * _AMPLE_SLOT_COUNT <= self._bytes_max
        words = all_words if is_ample else min(all_words, reservation.headroom * needed_words)
        if self.used_bytes + _bytes_of(node_count, words) <= self._bytes_max:
            self._slots[slot] = _new_sums(node_count, words)
            self.used_bytes += _bytes_of(node_count, words)
