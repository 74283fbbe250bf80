"""Adds a change of position to a portfolio's sums. From scratch is the same, starting from flat."""

from marginstream.methods.interface import Kind
from marginstream.methods.var.kernel.arithmetic import add_pnl, add_wide, clear
from marginstream.methods.var.kernel.layout import (
    DONE,
    HS_GROUP,
    HS_PARENT,
    NARROW_MAX,
    NEEDS_EXACT,
    NEEDS_ROOM,
    NEEDS_WHOLE,
    NONE,
    UNLISTED,
    WEIGHT_MAX,
    Node,
    Row,
    Silo,
    State,
    Sums,
    Workspace,
    node_at,
    row_at,
    state_at,
    term_at,
)
from marginstream.methods.var.kernel.pending import add_source, pending_of
from marginstream.methods.var.kernel.vectors import NARROW, WIDE
from marginstream.methods.var.rules import Gap
from marginstream.native.machine import CACHE_LINE, WORD, int64s, part

NET, LONG, SHORT = int(Kind.NET), int(Kind.LONG), int(Kind.SHORT)
VAR_FILE, APF_INSTRUMENT = int(Gap.VAR_FILE), int(Gap.APF_INSTRUMENT)


@part
def restart(sums: Sums, narrow: bool) -> None:
    """Makes the portfolio flat. A new epoch voids every state without visiting it."""
    sums.epoch += 1
    sums.free = sums.start
    sums.value_size = NARROW if narrow else WIDE
    sums.weight = sums.reach = sums.rounded_lots = sums.unlisted = sums.in_doubt = sums.stress_value = 0
    sums.gross_margin = sums.gross_value = sums.gross_loss = 0
    root = state_at(sums.states, 0)
    root.epoch, root.first_child = sums.epoch, NONE


@part
def _is_historical(node: Node) -> bool:
    return node.kind in (HS_GROUP, HS_PARENT)


@part
def vector_bytes(node: Node, narrow: bool) -> int:
    return (
        (node.vector_bytes // 2 + CACHE_LINE - 1) & -CACHE_LINE
        if narrow and _is_historical(node)
        else node.vector_bytes
    )


@part
def allocate(sums: Sums, node: Node, state: State) -> bool:
    """Gives the state a vector of zeros. False if there is no room."""
    size, historical = vector_bytes(node, sums.value_size == NARROW), _is_historical(node)
    if sums.free + size > sums.end:
        return False
    state.vector, state.blank = sums.free, historical
    sums.free += size
    if not historical:
        clear(state.vector, size // WORD)
    return True


@part
def _open(silo: Silo, sums: Sums, number: int) -> bool:
    """Gives the node and those above it a state, and links each to its parent's. False if there is no room."""
    child = NONE
    while True:
        node, state = node_at(silo.nodes, number), state_at(sums.states, number)
        was_open = state.epoch == sums.epoch
        if not was_open:
            state.epoch, state.first_child, state.summed_set = sums.epoch, NONE, NONE
            state.held = state.value = state.futures = state.options = state.vector = 0
            state.unlisted_futures = state.unlisted_options = 0
            if node.vector_bytes and node.kind != HS_PARENT and not allocate(sums, node, state):
                return False
        if child != NONE:
            state_at(sums.states, child).next_sibling = state.first_child
            state.first_child = child
        if was_open:
            return True
        child, number = number, node.parent


@part
def _touch(work: Workspace, silo: Silo, sums: Sums, number: int, opened: int) -> bool:
    int64s(work.stale)[number >> 6] |= 1 << (number & 63)
    state = state_at(sums.states, number)
    if state.epoch != sums.epoch and not _open(silo, sums, number):
        return False
    state.held += opened
    return True


@part
def _add_net(work: Workspace, silo: Silo, sums: Sums, row: Row, lots: int, growth: int, opened: int) -> bool:
    """False if there is no room.

    `growth` is the change in the position's size. `opened` is 1 for a new position and -1 for a closed one.
    """
    leaf, number = node_at(silo.nodes, row.node), row.node
    count = leaf.scenario_count
    while number:
        if not _touch(work, silo, sums, number, opened):
            return False
        state = state_at(sums.states, number)
        state.value += lots * row.value
        if leaf.kind == HS_GROUP and (number == row.node or state.summed_set == leaf.scenario_set):
            add_source(sums, state, pending_of(work, number), count, row.pnl, row.pnl_size, lots)
        elif number == row.node:
            add_pnl(state.vector, row.pnl, row.pnl_size, count, lots)
        number = node_at(silo.nodes, number).parent

    # A product group's vector is its PnL, each month's delta, then its lots as converted for each level.
    months = state_at(sums.states, row.node).vector + count * WORD
    if row.deltas:
        add_wide(months + row.month * count * WORD, row.deltas, count, lots * row.delta_factor)
    for index in range(row.term_count):
        term = term_at(work.terms, row.first_term + index)
        if index < leaf.level_count:
            add_wide(months + (leaf.month_count + index) * count * WORD, row.deltas, count, lots * term.factor)
        elif not _touch(work, silo, sums, term.node, opened):
            return False
        elif row.gaps & APF_INSTRUMENT and row.is_option:
            state_at(sums.states, term.node).unlisted_options += growth * term.factor
        elif row.gaps & APF_INSTRUMENT:
            state_at(sums.states, term.node).unlisted_futures += growth * term.factor
        elif row.is_option:
            state_at(sums.states, term.node).options += lots * term.factor
        else:
            state_at(sums.states, term.node).futures += lots * term.factor

    if row.stress_node > 0:
        if not _touch(work, silo, sums, row.stress_node, opened):
            return False
        vector, count = (
            state_at(sums.states, row.stress_node).vector,
            node_at(silo.nodes, row.stress_node).scenario_count,
        )
        add_pnl(vector, row.stress_pnl, row.stress_pnl_size, count, lots)
        sums.stress_value += lots * row.value * work.stress_holds_changes
    return True


@part
def add_change(work: Workspace, silo: Silo, sums: Sums, number: int, kind: int, before: int, after: int) -> int:
    row = row_at(work.rows, number)
    if kind > SHORT or before == after:
        return DONE
    # `before` passed this test when it was added, so nothing below can wrap.
    if abs(float(after)) * float(row.weight) > WEIGHT_MAX or (kind != NET and after < 0):
        return NEEDS_EXACT
    growth = abs(after) - abs(before)
    sums.weight += growth * row.weight
    if sums.weight > WEIGHT_MAX:
        return NEEDS_EXACT
    lots, opened = after - before, (after != 0) - (before != 0)
    if row.stress_node == UNLISTED:
        sums.unlisted += opened
    if row.gaps & VAR_FILE:
        sums.in_doubt += opened
    if kind == NET:
        sums.rounded_lots += growth * row.rounded
        sums.reach += growth * row.reach
        if sums.value_size == NARROW and sums.reach > NARROW_MAX:
            return NEEDS_WHOLE
        state_at(sums.states, row.node).last_row = number
        return DONE if _add_net(work, silo, sums, row, lots, growth, opened) else NEEDS_ROOM
    margin = row.long_margin if kind == LONG else row.short_margin
    loss = row.long_stress if kind == LONG else row.short_stress
    if margin == NONE or loss == NONE:
        return NEEDS_EXACT
    sums.gross_margin += lots * margin
    sums.gross_loss += lots * loss
    sums.gross_value += row.value * (lots if kind == LONG else -lots)
    return DONE
