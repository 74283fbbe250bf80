"""Asks the processor to load what the next portfolios will read. Nothing here affects a result.

Rows and cached vectors are rarely in the CPU's cache, and waiting for them would take most of the kernel's time. A
slot leads to its states and those to its vectors, so each is requested a portfolio earlier than the next. A burst of
requests stalls, so the next portfolio's vectors are requested a few lines at a time while a tail is computed.
"""

from marginstream.methods.schedule import BatchArrays, Schedule
from marginstream.methods.var.kernel.records import Row, State, Tables, Workspace
from marginstream.native.blocks import BLOCK
from marginstream.native.intrinsics import prefetch, prefetch_hint
from marginstream.native.structs import CACHE_LINE_BYTES as _LINE
from marginstream.native.subroutines import subroutine

# Each block of scenarios requests a little more than it takes as int32.
_STEP_BYTES = 5 * _LINE
# The rows of more entries would push each other out of the CPU's cache before they were used.
_ENTRIES_MAX = 12
_ROW_BYTES, _STATE_BYTES = Row.dtype.itemsize, State.dtype.itemsize


@subroutine
def prefetch_step(first_hint: int, second_hint: int, scenario: int) -> None:
    """Requests the part of two vectors that corresponds to the block of scenarios from `scenario` on."""
    offset = scenario * (_STEP_BYTES // BLOCK)
    if first_hint:
        prefetch(first_hint + offset, _STEP_BYTES)
    if second_hint:
        prefetch(second_hint + offset, _STEP_BYTES)


@subroutine
def prefetch_next_entries(tables: Tables, batch: BatchArrays, entry: int, end: int) -> None:
    """Within a portfolio, requests all the next entry's PnL, and the row of the entry after that."""
    if entry + 2 < end:
        prefetch(prefetch_hint(tables.rows, batch.rows[entry + 2]), _ROW_BYTES)
    if entry + 1 < end:
        row = tables.rows[batch.rows[entry + 1]]
        scenario_count = tables.silos[row.silo].nodes[row.node].scenario_count
        prefetch(prefetch_hint(tables.scenarios[row.table].pnl32, row.start), 4 * scenario_count)


@subroutine
def _prefetch_records(work: Workspace, batch: BatchArrays, index: int) -> None:
    first, end, slot = batch.starts[index], batch.starts[index + 1], batch.slots[index]
    for entry in range(first, min(end, first + _ENTRIES_MAX)):
        prefetch(prefetch_hint(work.tables.rows, batch.rows[entry]), _ROW_BYTES)
    if slot >= 0:
        # The states of the HS groups come first, and those of the add-on and the SPF last.
        states = work.slots[slot].states
        prefetch(prefetch_hint(states, 0), 4 * _STATE_BYTES)
        prefetch(prefetch_hint(states, len(states) - 4), 4 * _STATE_BYTES)


@subroutine
def _prefetch_values(work: Workspace, batch: BatchArrays, index: int) -> None:
    first, end, slot, tables = batch.starts[index], batch.starts[index + 1], batch.slots[index], work.tables
    work.first_hint = work.second_hint = 0
    for entry in range(first, min(end, first + _ENTRIES_MAX)):
        row = tables.rows[batch.rows[entry]]
        table = tables.scenarios[row.table]
        pnl = prefetch_hint(table.pnl32, row.start)
        prefetch(prefetch_hint(tables.terms, row.first_term), _LINE)
        if row.stress_node > 0:
            prefetch(prefetch_hint(tables.scenarios[row.stress_table].pnl32, row.stress_start), 3 * _LINE)
        if len(table.deltas):
            prefetch(pnl, 3 * _LINE)
            prefetch(prefetch_hint(table.deltas, row.start), _STEP_BYTES)
        elif slot >= 0 or end - first > 1:
            prefetch(pnl, 2 * _LINE)
            work.first_hint, work.second_hint = pnl, work.first_hint
    if slot >= 0 and end > first:
        sums, node = work.slots[slot], tables.rows[batch.rows[first]].node
        # The slot may have no memory, or the row may be of another silo.
        if node < len(sums.states):
            work.second_hint = prefetch_hint(sums.vectors64, sums.states[node].vector)


@subroutine
def prefetch_after(work: Workspace, batch: BatchArrays, schedule: Schedule, place: int) -> None:
    """Takes each of the three portfolios after `order[place]` one stage further."""
    order = schedule.order
    if place + 3 < len(order) and batch.slots[order[place + 3]] >= 0:
        prefetch(prefetch_hint(work.slots[batch.slots[order[place + 3]]], 0), 4 * _LINE)
    if place + 2 < len(order):
        _prefetch_records(work, batch, order[place + 2])
    if place + 1 < len(order):
        _prefetch_values(work, batch, order[place + 1])
