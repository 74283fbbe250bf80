"""Margins a batch with one call to the kernel, and finishes the few portfolios that the kernel cannot."""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from marginstream.messages import VarDetail
from marginstream.methods.batches import batch_of
from marginstream.methods.interface import NOT_CACHED, Batch, Figures, Margin, Outcome
from marginstream.methods.outcomes import figures_from
from marginstream.methods.schedule import Schedule, arrays_of, run_kernel
from marginstream.methods.var.gaps import Gaps
from marginstream.methods.var.kernel.cache import IncrementalCache
from marginstream.methods.var.kernel.portfolios import margin_portfolios
from marginstream.methods.var.kernel.records import AMOUNT_COUNT, DONE, NEEDS_EXACT, SILO_SHIFT, UNLISTED_SHIFT
from marginstream.methods.var.kernel.tables import KernelTables
from marginstream.methods.var.method import CURRENCY
from marginstream.methods.var.rules import ASSUMED_NAMES, Assumed, Gap

_OUTCOMES_CACHED = 1024


class VarCalculator:
    detail = VarDetail

    def __init__(self, tables: KernelTables, cache_bytes_max: int) -> None:
        self._method = tables.method
        self._cache = IncrementalCache(tables, cache_bytes_max)
        self._outcome = lru_cache(_OUTCOMES_CACHED)(partial(_outcome_of, tables.method.gaps))

    @property
    def cache_from(self) -> int:
        return self._cache.cache_from

    def new_slot(self, silo: int, entry_count: int) -> int:
        return self._cache.new_slot(silo, entry_count)

    def release(self, slot: int) -> None:
        self._cache.release(slot)

    def figures(self, batch: Batch) -> Figures:
        amounts, codes, unfinished_count = self._run(batch)
        unfinished = np.flatnonzero(codes < DONE).tolist() if unfinished_count else ()
        margins = {index: self._finish(batch, index, int(codes[index])) for index in unfinished}
        return figures_from(VarDetail, amounts, codes, self._outcome, margins)

    def _run(self, batch: Batch) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
        """Returns the amounts, the codes, and how many portfolios have a negative code and so no amounts."""
        amounts, codes = np.empty((len(batch.silos), AMOUNT_COUNT), np.int64), np.empty(len(batch.silos), np.int64)
        arrays = arrays_of(batch)
        self._cache.allocate_for(arrays)

        def run(schedule: Schedule, thread: int) -> int:
            return margin_portfolios(self._cache.workspace(thread), arrays, schedule, amounts, codes)

        return amounts, codes, run_kernel(batch, run)

    def _finish(self, batch: Batch, index: int, code: int) -> Margin:
        """Tries the whole portfolio in its emptied slot, then with no slot, and last of all in the exact code."""
        silo, own_slot, entries = int(batch.silos[index]), int(batch.slots[index]), batch.whole(index)
        for slot in (own_slot, NOT_CACHED):
            if code == NEEDS_EXACT:
                break
            if slot != NOT_CACHED:
                self._cache.reset(slot)
            amounts, codes, _ = self._run(batch_of([(silo, entries)], slot=slot))
            code = int(codes[0])
            if code >= DONE:
                return figures_from(VarDetail, amounts, codes, self._outcome, {}).margins()[0]
        return self._method.margin(silo, entries)


def _outcome_of(gaps: Gaps, code: int) -> Outcome:
    unlisted_count, rest = divmod(code, 1 << UNLISTED_SHIFT)
    silo, flags = divmod(rest, 1 << SILO_SHIFT)
    assumed = Assumed(flags & sum(Assumed))
    reason = gaps.reason(silo, assumed, Gap(flags & sum(Gap)), unlisted_count)
    return Outcome(CURRENCY, 0, ASSUMED_NAMES[assumed], "incomplete" if reason else "complete", reason)
