"""Decides the order in which a kernel margins a batch, and shares a large batch with a second thread.

The calling thread first margins every portfolio that has a cache slot, in the batch's order, because one slot may
occur several times. Both threads then claim the rest in short runs, so a thread that gets no CPU delays nothing.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.interface import NOT_CACHED, Batch
from marginstream.native.intrinsics import fetch_and_add
from marginstream.native.subroutines import subroutine

# In a batch with fewer entries, waking the second thread costs much of what it saves.
PARALLEL_FROM_ENTRIES = 2_000
# What a kernel returns, in place of a count, for a batch that does not fit its parameter set.
INVALID_BATCH = -1

_RUN_LENGTH = 32


class BatchArrays(NamedTuple):
    """The arrays of a `Batch`, in a form that a kernel can take."""

    silos: NDArray[np.int32]
    slots: NDArray[np.int32]
    starts: NDArray[np.int64]
    rows: NDArray[np.int32]
    kinds: NDArray[np.int8]
    before: NDArray[np.int64]
    after: NDArray[np.int64]


class Schedule(NamedTuple):
    """One thread's share of a batch."""

    # The indexes of the batch's portfolios, in the order in which they are margined.
    order: NDArray[np.int64]
    # The thread margins `order[:reserved_count]` before it claims any run.
    reserved_count: int
    # Its one item is the first place in `order` that no thread has claimed.
    unclaimed: NDArray[np.int64]


def arrays_of(batch: Batch) -> BatchArrays:
    return BatchArrays(batch.silos, batch.slots, batch.starts, batch.rows, batch.kinds, batch.before, batch.after)


@subroutine
def is_valid(batch: BatchArrays, silo_count: int, slot_count: int, row_count: int) -> bool:
    """Tells whether every index in the batch is in range. Outside the tests, kernels check no bounds themselves."""
    silos, slots, starts, rows, kinds, before, after = batch
    count = len(silos)
    if len(slots) != count or len(starts) != count + 1:
        return False
    first, end = starts[0], starts[count]
    valid = (first >= 0) & (end <= len(rows)) & (end <= len(kinds)) & (end <= len(before)) & (end <= len(after))
    for index in range(count):
        valid &= (silos[index] >= 0) & (silos[index] < silo_count) & (starts[index] <= starts[index + 1])
        valid &= (slots[index] >= NOT_CACHED) & (slots[index] < slot_count)
    for row in rows[first:end]:
        valid &= (row >= 0) & (row < row_count)
    return bool(valid)


@subroutine
def claim_run(schedule: Schedule) -> tuple[int, int]:
    """Returns the start and end of this thread's next run in `order`. The run is empty once all are claimed."""
    count = len(schedule.order)
    first = min(fetch_and_add(schedule.unclaimed, 0, _RUN_LENGTH), count)
    return first, min(first + _RUN_LENGTH, count)


def run_kernel(batch: Batch, run: Callable[[Schedule, int], int]) -> int:
    """Calls `run(schedule, thread)` on thread 0, and for a large batch on thread 1 too. Returns the sum of both."""
    count = len(batch.slots)
    if len(batch.rows) < PARALLEL_FROM_ENTRIES or not len(batch.rows) or len(batch.starts) != count + 1:
        return _checked(run(Schedule(np.arange(count), count, np.array([count])), 0))
    cached_count = int(np.count_nonzero(batch.slots != NOT_CACHED))
    schedule, helper = Schedule(_order_of(batch), cached_count, np.array([cached_count])), _second_thread()
    if helper is None or count - cached_count <= _RUN_LENGTH:
        return _checked(run(schedule, 0))
    helping = helper.submit(run, schedule._replace(reserved_count=0), 1)
    try:
        own = run(schedule, 0)
    finally:
        other = 0 if helping.cancel() else helping.result()
    return _checked(own) + _checked(other)


def _order_of(batch: Batch) -> NDArray[np.int64]:
    """Puts cached portfolios first, and sorts the rest by their middle row so that neighbours reuse the CPU's cache."""
    middle_rows = batch.rows.take((batch.starts[:-1] + batch.starts[1:]) // 2, mode="clip").clip(0)
    return np.argsort(np.where(batch.slots == NOT_CACHED, middle_rows, -1), kind="stable")


def _checked(count: int) -> int:
    if count == INVALID_BATCH:
        raise ValueError("the batch names a silo, slot, row or entry that does not belong to it")
    return count


@cache
def _second_thread() -> ThreadPoolExecutor | None:
    # joblib's count respects a container's CPU quota. It is slow to import, and most commands never get here.
    from joblib import cpu_count

    return ThreadPoolExecutor(1, "margin") if cpu_count() >= 2 else None


# A forked child has none of its parent's threads.
os.register_at_fork(after_in_child=_second_thread.cache_clear)
