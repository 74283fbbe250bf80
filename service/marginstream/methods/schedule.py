"""The order in which a kernel takes a batch's portfolios, and a second thread for a large batch.

A large batch has a table of turns. The caller takes those with a slot first, as they came, since a slot may occur
several times. Then both threads claim the rest in short runs, so that one which gets no CPU holds nothing up.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from marginstream.methods.cpus import usable_cpus
from marginstream.methods.interface import NOT_CACHED, Batch
from marginstream.native.jit import brief_kernel
from marginstream.native.machine import instruction, part

Turns = NDArray[np.int64]
# One of a batch's arrays.
Column = NDArray[Any]

# With fewer, waking a thread takes a good part of what it saves.
PARALLEL_FROM_ENTRIES = 2_000
IN_ORDER: Turns = np.zeros(0, np.int64)

# A table starts with the first turn that is unclaimed and the number with a slot, in a cache line of their own.
_UNCLAIMED, _KEPT_COUNT, _HEAD = 0, 1, 16
_RUN = 32


def _fetch_and_add(context: Any, builder: Any, address: Any, step: Any) -> Any:
    return builder.atomic_rmw("add", builder.inttoptr(address, step.type.as_pointer()), step, "monotonic")


_claim: Callable[[int, int], int] = instruction(types.int64, _fetch_and_add)


@part
def fits(
    silos: Column,
    slots: Column,
    starts: Column,
    rows: Column,
    entry_count: int,
    silo_count: int,
    slot_count: int,
    row_count: int,
) -> bool:
    """Whether all that the batch names is there, so that a kernel need check no bound."""
    count = len(silos)
    if len(slots) != count or len(starts) != count + 1 or starts[0] < 0 or starts[count] > min(entry_count, len(rows)):
        return False
    sound = True
    for index in range(count):
        sound &= (silos[index] >= 0) & (silos[index] < silo_count) & (starts[index] <= starts[index + 1])
        sound &= (slots[index] >= NOT_CACHED) & (slots[index] < slot_count)
    named = rows[starts[0] : starts[count]]
    for entry in range(len(named)):
        sound &= (named[entry] >= 0) & (named[entry] < row_count)
    return sound


@part
def first_run(turns: Turns, count: int, thread: int) -> tuple[int, int]:
    """A run is its first turn and its end. An empty one means that the thread is done."""
    if len(turns) == 0:
        return 0, count
    return (0, turns[_KEPT_COUNT]) if thread == 0 and turns[_KEPT_COUNT] else next_run(turns, count)


@part
def next_run(turns: Turns, count: int) -> tuple[int, int]:
    if len(turns) == 0:
        return 0, 0
    first = min(_claim(turns.ctypes.data, _RUN), count)
    return first, min(first + _RUN, count)


@part
def portfolio_at(turns: Turns, turn: int) -> int:
    return int(turns[_HEAD + turn]) if len(turns) else turn


@brief_kernel
def _table(slots: NDArray[np.int32], starts: NDArray[np.int64], rows: NDArray[np.int32]) -> Turns:
    """Those with no slot go by their middle row, so that portfolios with rows in common meet them in the cache."""
    count, keys, highest = len(slots), np.zeros(len(slots), np.int64), 1
    for index in range(count):
        if slots[index] == NOT_CACHED:
            middle = (starts[index] + starts[index + 1]) // 2
            keys[index] = 1 + (max(0, rows[middle]) if 0 <= middle < len(rows) else 0)
            highest = max(highest, keys[index])
    places, scale = np.zeros(count + 3, np.int64), count / highest
    for index in range(count):
        keys[index] = keys[index] and 1 + int(keys[index] * scale)
        places[keys[index] + 1] += 1
    turns = np.empty(_HEAD + count, np.int64)
    turns[_UNCLAIMED] = turns[_KEPT_COUNT] = places[1]
    for key in range(1, len(places)):
        places[key] += places[key - 1]
    for index in range(count):
        turns[_HEAD + places[keys[index]]] = index
        places[keys[index]] += 1
    return turns


@cache
def _helper() -> ThreadPoolExecutor | None:
    return ThreadPoolExecutor(1, "margin") if usable_cpus() >= 2 else None


# A child has none of its parent's threads.
os.register_at_fork(after_in_child=_helper.cache_clear)


def take_turns(batch: Batch, run: Callable[[Turns, int], int]) -> int:
    """Calls `run(turns, thread)` for thread 0 and perhaps for thread 1, and adds up what they count."""
    if len(batch.rows) < PARALLEL_FROM_ENTRIES or len(batch.slots) != len(batch.starts) - 1:
        return _counted(run(IN_ORDER, 0))
    turns, helper = _table(batch.slots, batch.starts, batch.rows), _helper()
    if helper is None or len(batch.slots) - turns[_KEPT_COUNT] <= _RUN:
        return _counted(run(turns, 0))
    helping = helper.submit(run, turns, 1)
    try:
        own = run(turns, 0)
    finally:
        other = 0 if helping.cancel() else helping.result()
    return _counted(own) + _counted(other)


def _counted(count: int) -> int:
    if count < 0:
        raise ValueError("the batch names a silo, slot, row or entry that does not belong to it")
    return count
