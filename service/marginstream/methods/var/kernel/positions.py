"""Adds a change of position to a portfolio's sums. A portfolio with no cache slot starts flat and does the same."""

from marginstream.methods.interface import Kind
from marginstream.methods.schedule import BatchArrays
from marginstream.methods.var.kernel.records import (
    DONE,
    HS_GROUP,
    INT32_PNL_MAX,
    NEEDS_EXACT,
    NEEDS_MEMORY,
    NEEDS_REBUILD,
    NONE,
    UNLISTED,
    WEIGHT_MAX,
    Node,
    Row,
    Silo,
    State,
    Sums,
    Tables,
    Workspace,
)
from marginstream.methods.var.kernel.vectors import add_hs_pnl, add_pnl, add_scaled, allocate, is_hs, start_hs_vector
from marginstream.methods.var.rules import Gap
from marginstream.native.subroutines import subroutine

NET, LONG, SHORT = int(Kind.NET), int(Kind.LONG), int(Kind.SHORT)
_VAR_FILE, _APF_INSTRUMENT = int(Gap.VAR_FILE), int(Gap.APF_INSTRUMENT)
# A slot that outgrows int32 has to be rebuilt, so it starts as int32 only if it has room to grow.
_SLOT_INT32_PNL_MAX = INT32_PNL_MAX * 3 // 4


@subroutine
def suits_int32(tables: Tables, batch: BatchArrays, index: int) -> bool:
    """Tells whether the HS vectors of a portfolio that starts flat should be int32."""
    pnl_max = 0.0
    for entry in range(batch.starts[index], batch.starts[index + 1]):
        if batch.kinds[entry] == NET:
            pnl_max += abs(float(batch.after[entry])) * tables.rows[batch.rows[entry]].pnl_max
    return pnl_max <= (INT32_PNL_MAX if batch.slots[index] < 0 else _SLOT_INT32_PNL_MAX)


@subroutine
def make_flat(sums: Sums, is_int32: bool) -> None:
    sums.epoch += 1
    sums.is_int32 = is_int32
    sums.vectors_used = sums.weight = sums.pnl_max = sums.rounded_lots = sums.unlisted_count = sums.suspect_count = 0
    sums.stress_value = sums.gross_margin = sums.gross_value = sums.gross_loss = 0
    root = sums.states[0]
    root.epoch, root.first_child = sums.epoch, NONE


@subroutine
def _open(silo: Silo, sums: Sums, number: int) -> bool:
    """Starts the states of a node and its ancestors, each linked to its parent. Returns False if out of memory."""
    child = NONE
    while True:
        node, state = silo.nodes[number], sums.states[number]
        was_open = state.epoch == sums.epoch
        if not was_open:
            state.epoch = sums.epoch
            state.first_child = state.summed_set = state.vector = NONE
            state.position_count = state.value = state.lone_lots = 0
            state.futures = state.options = state.unlisted_futures = state.unlisted_options = 0
            if not is_hs(node) and not allocate(sums, node, state):
                return False
        if child != NONE:
            sums.states[child].next_sibling = state.first_child
            state.first_child = child
        if was_open:
            return True
        child, number = number, node.parent


@subroutine
def _touch(work: Workspace, silo: Silo, sums: Sums, number: int, opened: int) -> bool:
    """Marks a node's amount as out of date, and counts its positions. Returns False if out of memory."""
    work.stale[number >> 6] |= 1 << (number & 63)
    state = sums.states[number]
    if state.epoch != sums.epoch and not _open(silo, sums, number):
        return False
    state.position_count += opened
    return True


@subroutine
def _add_to_hs_group(tables: Tables, sums: Sums, node: Node, state: State, row_number: int, lots: int) -> bool:
    if sums.is_scratch and state.position_count == 1:
        state.lone_row, state.lone_lots = row_number, lots
        return True
    if state.vector == NONE and not start_hs_vector(tables, sums, node, state):
        return False
    add_hs_pnl(tables, sums, state, tables.rows[row_number], node.scenario_count, lots)
    return True


@subroutine
def _add_to_product_group(tables: Tables, sums: Sums, node: Node, state: State, row: Row, lots: int) -> None:
    """A product group's vector holds its PnL, then each month's delta, then its lots as converted for each level."""
    table, count = tables.scenarios[row.table], node.scenario_count
    add_pnl(sums, state.vector, table, row.start, count, lots)
    month = state.vector + (1 + row.month) * count
    add_scaled(sums.vectors64, month, table.deltas, row.start, count, lots * row.delta_factor)
    for level in range(node.level_count):
        converted, term = state.vector + (1 + node.month_count + level) * count, tables.terms[row.first_term + level]
        add_scaled(sums.vectors64, converted, table.deltas, row.start, count, lots * term.factor)


@subroutine
def _add_to_add_on_group(state: State, row: Row, factor: int, lots: int, growth: int) -> None:
    if row.gaps & _APF_INSTRUMENT:
        if row.is_option:
            state.unlisted_options += growth * factor
        else:
            state.unlisted_futures += growth * factor
    elif row.is_option:
        state.options += lots * factor
    else:
        state.futures += lots * factor


@subroutine
def _add_net(work: Workspace, silo: Silo, sums: Sums, row_number: int, lots: int, growth: int, opened: int) -> bool:
    """Adds a change of net position to every group that it counts in. Returns False if out of memory.

    `growth` is the change in the position's size. `opened` is 1 for a new position and -1 for a closed one.
    """
    tables = work.tables
    row = tables.rows[row_number]
    leaf, number = silo.nodes[row.node], row.node
    while number:
        if not _touch(work, silo, sums, number, opened):
            return False
        state = sums.states[number]
        state.value += lots * row.value
        if leaf.kind == HS_GROUP and state.summed_set == leaf.scenario_set:
            add_hs_pnl(tables, sums, state, row, leaf.scenario_count, lots)
        number = silo.nodes[number].parent
    if leaf.kind != HS_GROUP:
        _add_to_product_group(tables, sums, leaf, sums.states[row.node], row, lots)
    elif not _add_to_hs_group(tables, sums, leaf, sums.states[row.node], row_number, lots):
        return False

    for index in range(row.first_term + leaf.level_count, row.first_term + row.term_count):
        term = tables.terms[index]
        if not _touch(work, silo, sums, term.node, opened):
            return False
        _add_to_add_on_group(sums.states[term.node], row, term.factor, lots, growth)

    if row.stress_node > 0:
        if not _touch(work, silo, sums, row.stress_node, opened):
            return False
        vector, count = sums.states[row.stress_node].vector, silo.nodes[row.stress_node].scenario_count
        add_pnl(sums, vector, tables.scenarios[row.stress_table], row.stress_start, count, lots)
        sums.stress_value += lots * row.value * tables.stress_holds_changes
    return True


@subroutine
def add_change(work: Workspace, silo: Silo, sums: Sums, row_number: int, kind: int, before: int, after: int) -> int:
    """Moves one quantity from `before` to `after`. Returns DONE, or the code that says why it cannot."""
    row = work.tables.rows[row_number]
    if kind > SHORT or before == after:
        return DONE
    # These two tests are the guard against overflow. `before` passed them when it was added.
    if abs(float(after)) * float(row.weight) > WEIGHT_MAX or (kind != NET and after < 0):
        return NEEDS_EXACT
    growth = abs(after) - abs(before)
    sums.weight += growth * row.weight
    if sums.weight > WEIGHT_MAX:
        return NEEDS_EXACT
    lots, opened = after - before, (after != 0) - (before != 0)
    if row.stress_node == UNLISTED:
        sums.unlisted_count += opened
    if row.gaps & _VAR_FILE:
        sums.suspect_count += opened
    if kind == NET:
        sums.rounded_lots += growth * row.rounded
        sums.pnl_max += growth * row.pnl_max
        if sums.is_int32 and sums.pnl_max > INT32_PNL_MAX:
            return NEEDS_REBUILD
        return DONE if _add_net(work, silo, sums, row_number, lots, growth, opened) else NEEDS_MEMORY
    margin = row.long_margin if kind == LONG else row.short_margin
    loss = row.long_stress if kind == LONG else row.short_stress
    if margin == NONE or loss == NONE:
        return NEEDS_EXACT
    sums.gross_margin += lots * margin
    sums.gross_loss += lots * loss
    sums.gross_value += row.value * (lots if kind == LONG else -lots)
    return DONE
