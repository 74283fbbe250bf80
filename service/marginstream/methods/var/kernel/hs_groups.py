"""Computes the amounts of HS-VaR groups, as `Historical` does."""

from marginstream.methods.var.kernel.arithmetic import amount_of, limit_offset
from marginstream.methods.var.kernel.records import (
    DONE,
    NEEDS_EXACT,
    NEEDS_MEMORY,
    NONE,
    TOO_LARGE,
    Node,
    Silo,
    State,
    Sums,
    Tables,
    Workspace,
)
from marginstream.methods.var.kernel.tail import tail_length, tail_sum
from marginstream.methods.var.kernel.vectors import add_hs_node, allocate, clear, start_hs_vector, vector_words
from marginstream.methods.var.rules import Assumed
from marginstream.native.subroutines import long_subroutine, subroutine

_OFFSET_LIMIT = int(Assumed.OFFSET_LIMIT)


@subroutine
def _lone_tail_sum(work: Workspace, sums: Sums, node: Node, state: State) -> int:
    """One position's tail is in proportion to its lots, so the row remembers the tail of one lot."""
    row, lots = work.tables.rows[state.lone_row], state.lone_lots
    of_one_lot = row.long_tail if lots > 0 else row.short_tail
    if abs(float(of_one_lot) * float(lots)) < TOO_LARGE:
        return of_one_lot * abs(lots)
    # Only scratch space has lone positions, and it has memory for every vector.
    start_hs_vector(work.tables, sums, node, state)
    total = tail_sum(work, sums, node, state, node)
    # If two threads race here, they write the same number.
    if total != TOO_LARGE and lots > 0:
        row.long_tail = total // lots
    elif total != TOO_LARGE:
        row.short_tail = total // -lots
    return total


@subroutine
def compute_hs_group(work: Workspace, silo: Silo, sums: Sums, number: int) -> int:
    node, state = silo.nodes[number], sums.states[number]
    total = _lone_tail_sum(work, sums, node, state) if state.lone_lots else tail_sum(work, sums, node, state, node)
    if total == TOO_LARGE:
        return NEEDS_EXACT
    state.pnl_node = state.leaf = number
    state.loss, state.flags = -(total // tail_length(node, node)), 0
    state.amount = amount_of(work.tables, state, state.loss)
    return DONE


@long_subroutine
def _sum_children(tables: Tables, sums: Sums, node: Node, state: State, leaf: Node) -> bool:
    """Starts an HS parent's own vector, which later changes keep up to date. Returns False if out of memory."""
    if state.vector != NONE:
        clear(sums, state, vector_words(node, sums.is_int32))
    elif not allocate(sums, node, state):
        return False
    state.summed_set, number = leaf.scenario_set, state.first_child
    while number != NONE:
        child = sums.states[number]
        if child.position_count:
            add_hs_node(tables, sums, state, sums.states[child.pnl_node], leaf.scenario_count)
        number = child.next_sibling
    return True


@subroutine
def same_tail(first: Node, second: Node) -> bool:
    return (
        first.stress_count == second.stress_count
        and first.tail_numerator == second.tail_numerator
        and first.tail_denominator == second.tail_denominator
    )


@subroutine
def _shared_leaf(silo: Silo, first: int, second: int) -> int:
    """Returns the first of two leaves if both have the same scenarios, and otherwise NONE."""
    if first == NONE or second == NONE or silo.nodes[first].scenario_set != silo.nodes[second].scenario_set:
        return NONE
    return first


@subroutine
def compute_hs_parent(work: Workspace, silo: Silo, sums: Sums, number: int) -> int:
    node, state = silo.nodes[number], sums.states[number]
    apart, held_count, last_held, child_number = 0, 0, NONE, state.first_child
    while child_number != NONE:
        child = sums.states[child_number]
        if child.position_count:
            state.leaf = _shared_leaf(silo, state.leaf, child.leaf) if held_count else child.leaf
            apart, held_count, last_held = apart + child.amount, held_count + 1, child_number
        child_number = child.next_sibling
    # In the first two cases the parent has no use for a vector of its own, so it stops keeping one up to date.
    if state.leaf == NONE:
        state.amount, state.flags, state.summed_set = limit_offset(node, apart, apart), _OFFSET_LIMIT, NONE
        return DONE
    if held_count == 1 and same_tail(node, silo.nodes[last_held]):
        child = sums.states[last_held]
        state.pnl_node, state.loss, state.summed_set = child.pnl_node, child.loss, NONE
    else:
        leaf = silo.nodes[state.leaf]
        if state.summed_set != leaf.scenario_set and not _sum_children(work.tables, sums, node, state, leaf):
            return NEEDS_MEMORY
        total = tail_sum(work, sums, node, state, leaf)
        if total == TOO_LARGE:
            return NEEDS_EXACT
        state.pnl_node, state.loss = number, -(total // tail_length(node, leaf))
    together = amount_of(work.tables, state, state.loss)
    state.amount = limit_offset(node, together, apart)
    state.flags = _OFFSET_LIMIT if state.amount != together else 0
    return DONE
