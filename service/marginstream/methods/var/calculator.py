"""Margins a batch in one call to the kernel, and sees to the few portfolios that it hands back."""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from marginstream.messages import VarDetail
from marginstream.methods.batches import batch_of
from marginstream.methods.interface import NOT_CACHED, Batch, Figures, Margin, Outcome
from marginstream.methods.outcomes import figures_from
from marginstream.methods.schedule import Turns, take_turns
from marginstream.methods.var.gaps import Gaps
from marginstream.methods.var.kernel.layout import DONE, NEEDS_EXACT, SILO_SHIFT, UNLISTED_SHIFT, Result
from marginstream.methods.var.kernel.memory import Memory
from marginstream.methods.var.kernel.plan import Plan
from marginstream.methods.var.kernel.portfolios import margin_portfolios
from marginstream.methods.var.method import CURRENCY
from marginstream.methods.var.rules import ASSUMED_NAMES, Assumed, Gap
from marginstream.native.machine import WORD

_RESULT_WORDS = Result.dtype.itemsize // WORD
_REMARKS_KEPT = 1024


class VarCalculator:
    detail = VarDetail

    def __init__(self, plan: Plan, cache_bytes_max: int) -> None:
        self._method = plan.method
        self._memory = Memory(plan, cache_bytes_max)
        self._remark = lru_cache(_REMARKS_KEPT)(partial(_remark, plan.method.gaps))

    @property
    def cache_from(self) -> int:
        return self._memory.cache_from

    def new_slot(self, silo: int, entry_count: int) -> int:
        return self._memory.keep(silo, entry_count)

    def release(self, slot: int) -> None:
        self._memory.release(slot)

    def figures(self, batch: Batch) -> Figures:
        results, outcomes, unusual = self._run(batch)
        slow = {}
        for index in np.flatnonzero(outcomes < DONE).tolist() if unusual else ():
            slow[index] = self._from_whole(batch, index, int(outcomes[index]))
        return figures_from(VarDetail, results, outcomes, self._remark, slow)

    def _run(self, batch: Batch) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
        """The results, their outcomes, and how many of those are below DONE, whose results mean nothing."""
        results, outcomes = np.empty((len(batch.silos), _RESULT_WORDS), np.int64), np.empty(len(batch.silos), np.int64)
        self._memory.provide(batch)
        columns = batch.silos, batch.slots, batch.starts, batch.rows, batch.kinds, batch.before, batch.after

        def run(turns: Turns, thread: int) -> int:
            return margin_portfolios(self._memory.workspace(thread), turns, thread, *columns, results, outcomes)

        return results, outcomes, take_turns(batch, run)

    def _from_whole(self, batch: Batch, index: int, outcome: int) -> Margin:
        """Rebuilds a slot that ran out of room or was left behind; failing that, takes the exact path."""
        silo, slot, entries = int(batch.silos[index]), int(batch.slots[index]), batch.whole(index)
        # With no memory for the slot, the second try does without it.
        for tried in (slot, NOT_CACHED):
            if outcome == NEEDS_EXACT:
                break
            if tried != NOT_CACHED:
                self._memory.renew(slot)
            results, outcomes, _ = self._run(batch_of([(silo, entries)], slot=tried))
            outcome = int(outcomes[0])
            if outcome >= DONE:
                return figures_from(VarDetail, results, outcomes, self._remark, {}).margins()[0]
        return self._method.margin(silo, entries)


def _remark(gaps: Gaps, outcome: int) -> Outcome:
    unlisted, rest = divmod(outcome, 1 << UNLISTED_SHIFT)
    silo, flags = divmod(rest, 1 << SILO_SHIFT)
    assumed = Assumed(flags & sum(Assumed))
    reason = gaps.reason(silo, assumed, Gap(flags & sum(Gap)), unlisted)
    return Outcome(CURRENCY, 0, ASSUMED_NAMES[assumed], "incomplete" if reason else "complete", reason)
