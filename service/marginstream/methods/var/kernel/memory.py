"""The memory that the kernel works in: scratch space, and the kept sums of large portfolios within a budget."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.cache_admission import entries_to_earn
from marginstream.methods.interface import NOT_CACHED, Batch
from marginstream.methods.var.kernel.layout import FRESH, PENDING_BYTES, State, Sums, Workspace
from marginstream.methods.var.kernel.plan import Plan
from marginstream.methods.var.kernel.portfolios import measure_slots
from marginstream.methods.var.kernel.vectors import LANES
from marginstream.native.machine import CACHE_LINE, WORD, address_of, aligned

# Below this, adding up the rows costs about what fetching a kept vector does.
KEEP_FROM = 11

_IS_SCRATCH = list(Sums.__annotations__).index("is_scratch")
_LINE_WORDS = CACHE_LINE // WORD
_HEAD_BYTES = aligned(Sums.dtype.itemsize)
# Room to align the start, and for the last vector to be read in whole blocks.
_MARGIN_BYTES = CACHE_LINE + LANES * WORD
# New slots leave the rest of the budget for those that spread into more groups.
_NEW_SLOTS_SHARE = 0.9
# A slot has room for every group of its silo if the budget would hold this many such slots.
_AMPLE_SLOT_COUNT = 20_000


class _Size(NamedTuple):
    node_count: int
    vector_bytes: int

    def total_bytes(self) -> int:
        return _HEAD_BYTES + aligned(self.node_count * State.dtype.itemsize) + self.vector_bytes + _MARGIN_BYTES


def _new_sums(size: _Size) -> tuple[NDArray[np.int64], int]:
    """The memory of a flat portfolio, and the address of its head."""
    memory = np.empty(size.total_bytes() // WORD, np.int64)
    address = address_of(memory)
    head = aligned(address)
    states = head + _HEAD_BYTES
    start = states + aligned(size.node_count * State.dtype.itemsize)
    words = memory[(head - address) // WORD : (start - address) // WORD]
    words.fill(0)
    words[:5] = FRESH, size.node_count, states, start, start + size.vector_bytes
    return memory, head


class _Thread:
    """The workspace of one."""

    def __init__(self, plan: Plan) -> None:
        largest = _Size(
            max((size.node_count for size in plan.sizes), default=1),
            max((size.all_vectors_bytes for size in plan.sizes), default=0),
        )
        self._scratch, scratch = _new_sums(largest)
        self._scratch[(scratch - address_of(self._scratch)) // WORD + _IS_SCRATCH] = 1
        # Each is a cache line longer than it need be, so that two threads never write to the same.
        self._stale = np.zeros(largest.node_count // 64 + 1 + _LINE_WORDS, np.int64)
        self._pending = np.zeros(largest.node_count * PENDING_BYTES // WORD + _LINE_WORDS, np.int64)
        self._lists = np.empty(plan.scenario_count_max + 3 * LANES, np.int64)
        minima = aligned(address_of(self._lists))
        method = plan.method
        fields = {
            "rows": address_of(plan.rows),
            "row_count": len(plan.rows),
            "terms": address_of(plan.terms),
            "silos": address_of(plan.silos),
            "silo_count": len(plan.silos),
            "risk_floored": method.valuation.risk_floored,
            "larger_add_on": bool(method.add_on and method.add_on.larger_only),
            "stress_holds_changes": bool(method.stress and method.stress.holds_changes),
            "scratch": scratch,
            "stale": address_of(self._stale),
            "pending": address_of(self._pending),
            "minima": minima,
            "shortlist": minima + LANES * WORD,
        }
        self.record = np.array([tuple(fields.get(name, 0) for name in Workspace.dtype.names or ())], Workspace.dtype)
        self.address = address_of(self.record)


class Memory:
    def __init__(self, plan: Plan, cache_bytes_max: int) -> None:
        self._plan = plan
        self._cache_bytes_max = cache_bytes_max
        self.kept_bytes = 0
        self._slots: dict[int, NDArray[np.int64] | None] = {}
        # A slot gets its memory when its portfolio is first seen. Until then, the bytes set aside for it, and how many
        # times the room that the portfolio needs it is to have.
        self._waiting: dict[int, tuple[int, int]] = {}
        self._released: list[int] = []
        self._heads = np.zeros(0, np.int64)
        self._threads = [_Thread(plan)]

    def workspace(self, thread: int) -> int:
        """Its address. The second thread's is made when it is first needed."""
        if thread == len(self._threads):
            self._threads.append(_Thread(self._plan))
            self._point_at_slots()
        return self._threads[thread].address

    def _point_at_slots(self) -> None:
        for thread in self._threads:
            thread.record["slots"], thread.record["slot_count"] = address_of(self._heads), len(self._heads)

    @property
    def cache_from(self) -> int:
        return entries_to_earn(KEEP_FROM, self.kept_bytes, self._cache_bytes_max * _NEW_SLOTS_SHARE)

    def keep(self, silo: int, entry_count: int) -> int:
        if entry_count < self.cache_from:
            return NOT_CACHED
        node_count, all_bytes, largest_bytes = self._plan.sizes[silo]
        guess = _Size(node_count, min(all_bytes, (1 + math.isqrt(entry_count) // 3) * largest_bytes)).total_bytes()
        if self.kept_bytes + guess > self._cache_bytes_max * _NEW_SLOTS_SHARE:
            return NOT_CACHED
        slot = self._released.pop() if self._released else len(self._slots)
        if slot == len(self._heads):
            self._heads = np.concatenate([self._heads, np.zeros(max(slot, 64), np.int64)])
            self._point_at_slots()
        self._slots[slot], self._waiting[slot] = None, (guess, 1)
        self.kept_bytes += guess
        return slot

    def release(self, slot: int) -> None:
        self._free(slot)
        del self._slots[slot]
        self._released.append(slot)

    def renew(self, slot: int) -> None:
        """Makes the slot flat. Having changed once, it gets room to spread."""
        self._free(slot)
        self._waiting[slot] = 0, 2

    def provide(self, batch: Batch) -> None:
        """Gives memory to the batch's slots that wait for it, as far as the budget goes."""
        if not self._waiting:
            return
        found = np.empty((len(batch.slots), 3), np.int64)
        columns = batch.silos, batch.slots, batch.starts, batch.rows, batch.kinds, batch.after
        for slot, silo, needed in found[: measure_slots(self.workspace(0), *columns, found)].tolist():
            if slot in self._waiting:
                set_aside, times = self._waiting.pop(slot)
                self.kept_bytes -= set_aside
                node_count, all_bytes, _ = self._plan.sizes[silo]
                ample = all_bytes * _AMPLE_SLOT_COUNT <= self._cache_bytes_max
                size = _Size(node_count, all_bytes if ample else min(all_bytes, times * needed))
                if self.kept_bytes + size.total_bytes() <= self._cache_bytes_max:
                    memory, self._heads[slot] = _new_sums(size)
                    self._slots[slot] = memory
                    self.kept_bytes += memory.nbytes

    def _free(self, slot: int) -> None:
        memory, self._slots[slot], self._heads[slot] = self._slots[slot], None, 0
        self.kept_bytes -= self._waiting.pop(slot, (0, 0))[0] + (0 if memory is None else memory.nbytes)
