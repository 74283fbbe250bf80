"""Each kind of node's amount, from its sums and its children's amounts."""

import math

from marginstream.methods.var.kernel.arithmetic import amount, clear, divide, least_share, limit_offset
from marginstream.methods.var.kernel.layout import (
    CONSTANT_MAX,
    DONE,
    LOT_SCALE,
    NEEDS_EXACT,
    NEEDS_ROOM,
    NONE,
    PRODUCT_GROUP,
    TOO_LARGE,
    VALUE_SCALE,
    Node,
    Silo,
    State,
    Sums,
    Workspace,
    node_at,
    row_at,
    state_at,
)
from marginstream.methods.var.kernel.pending import add_source, pending_of, settle
from marginstream.methods.var.kernel.sums import allocate
from marginstream.methods.var.kernel.tail import tail_length, tail_sum
from marginstream.methods.var.kernel.vectors import NARROW
from marginstream.methods.var.rules import Assumed, Gap
from marginstream.native.machine import WORD, int64s, part

OFFSET_LIMIT, COMMODITY_CREDIT = int(Assumed.OFFSET_LIMIT), int(Assumed.COMMODITY_CREDIT)
UNLIMITED_CREDIT, APF_INSTRUMENT, APF = int(Assumed.UNLIMITED_CREDIT), int(Gap.APF_INSTRUMENT), int(Gap.APF)
# Sixteen roundings' worth: more than the floats of an add-on charge can gather.
_FLOAT_ERROR = 2.0**-49


@part
def _own_tail(work: Workspace, sums: Sums, node: Node, state: State, leaf: Node, pending: int) -> int:
    settle(sums, state, pending, leaf.scenario_count)
    state.together, state.together_size, state.together_factor = state.vector, sums.value_size, 1
    return tail_sum(work, node, leaf, state.vector, sums.value_size)


@part
def historical_leaf(work: Workspace, silo: Silo, sums: Sums, number: int) -> int:
    node, state, pending = node_at(silo.nodes, number), state_at(sums.states, number), pending_of(work, number)
    if sums.is_scratch and state.blank and int64s(pending)[0] == 1:
        # One position's tail is in proportion to its lots, so it needs no vector.
        row, lots = row_at(work.rows, state.last_row), int64s(pending)[2]
        total = row.long_tail if lots > 0 else row.short_tail
        if abs(float(total) * float(lots)) < TOO_LARGE:
            total *= abs(lots)
            state.together, state.together_size, state.together_factor = row.pnl, NARROW, lots
        else:
            total = _own_tail(work, sums, node, state, node, pending)
            # Threads that race here write the same.
            if total != TOO_LARGE and lots > 0:
                row.long_tail = total // lots
            elif total != TOO_LARGE:
                row.short_tail = total // -lots
    else:
        total = _own_tail(work, sums, node, state, node, pending)
    if total == TOO_LARGE:
        return NEEDS_EXACT
    state.leaf, state.loss, state.assumed = number, -(total // tail_length(node, node)), 0
    state.amount = amount(work, state, state.loss)
    return DONE


@part
def _sum_children(sums: Sums, node: Node, state: State, leaf: Node, pending: int) -> bool:
    """Starts an HS parent's own vector, which later changes then keep up. False if there is no room."""
    if not state.vector and not allocate(sums, node, state):
        return False
    state.blank, state.summed_set, int64s(pending)[0] = 1, leaf.scenario_set, 0
    number, count = state.first_child, leaf.scenario_count
    while number != NONE:
        child = state_at(sums.states, number)
        if child.held:
            add_source(sums, state, pending, count, child.together, child.together_size, child.together_factor)
        number = child.next_sibling
    return True


@part
def same_tail(first: Node, second: Node) -> bool:
    return (
        first.stress_count == second.stress_count
        and first.tail_numerator == second.tail_numerator
        and first.tail_denominator == second.tail_denominator
    )


@part
def historical_parent(work: Workspace, silo: Silo, sums: Sums, number: int) -> int:
    node, state, pending = node_at(silo.nodes, number), state_at(sums.states, number), pending_of(work, number)
    apart, held_children, last, number = 0, 0, NONE, state.first_child
    while number != NONE:
        child = state_at(sums.states, number)
        if child.held:
            if not held_children:
                state.leaf = child.leaf
            elif state.leaf != NONE and (
                child.leaf == NONE
                or node_at(silo.nodes, child.leaf).scenario_set != node_at(silo.nodes, state.leaf).scenario_set
            ):
                state.leaf = NONE
            apart, held_children, last = apart + child.amount, held_children + 1, number
        number = child.next_sibling
    # A vector that is not settled here misses this change, and so is given up.
    if state.leaf == NONE:
        state.amount, state.assumed, state.summed_set = limit_offset(node, apart, apart), OFFSET_LIMIT, NONE
        return DONE
    if held_children == 1 and same_tail(node, node_at(silo.nodes, last)):
        child, state.summed_set = state_at(sums.states, last), NONE
        state.together, state.together_size = child.together, child.together_size
        state.together_factor, state.loss = child.together_factor, child.loss
    else:
        leaf = node_at(silo.nodes, state.leaf)
        if state.summed_set != leaf.scenario_set and not _sum_children(sums, node, state, leaf, pending):
            return NEEDS_ROOM
        total = _own_tail(work, sums, node, state, leaf, pending)
        if total == TOO_LARGE:
            return NEEDS_EXACT
        state.loss = -(total // tail_length(node, leaf))
    together = amount(work, state, state.loss)
    state.amount = limit_offset(node, together, apart)
    state.assumed = OFFSET_LIMIT if state.amount != together else 0
    return DONE


@part
def product_group(work: Workspace, node: Node, state: State) -> None:
    count, vector = node.scenario_count, int64s(state.vector)
    worst, worst_loss, worst_remainder = NONE, 0, 0
    for scenario in range(count):
        long = net = 0
        for month in range(1, node.month_count + 1):
            delta = vector[month * count + scenario]
            long += max(delta, 0)
            net += delta
        spreads, charge, remainder = min(long, long - net), 0, 0
        if spreads:
            charge, remainder = divide(spreads, node.sfr, node.scale)
        loss = charge - vector[scenario]
        if worst == NONE or loss > worst_loss or (loss == worst_loss and remainder > worst_remainder):
            worst, worst_loss, worst_remainder = scenario, loss, remainder
    state.amount, state.assumed = amount(work, state, worst_loss + (worst_remainder > 0)), 0
    state.together = state.vector + ((1 + node.month_count) * count + worst) * WORD


@part
def _converted(node: Node, state: State, level: int) -> int:
    """A child's net position in base lots of a level above it, times that level's scale."""
    if node.kind == PRODUCT_GROUP:
        return int64s(state.together)[level * node.scenario_count]
    return int64s(state.vector)[level]


@part
def _overlap(silo: Silo, sums: Sums, node: Node, state: State) -> int:
    total = int64s(state.vector)[node.level_count]
    overlap, bases, number = 0, 0, state.first_child
    while number != NONE:
        below, child = node_at(silo.nodes, number), state_at(sums.states, number)
        if child.held and below.is_base:
            base = _converted(below, child, node.level_count)
            hedged = min(abs(base), abs(total - base)) if (base < 0) != (total - base < 0) else 0
            overlap, bases = min(overlap, hedged) if bases else hedged, bases + 1
        number = child.next_sibling
    # A base that is not held hedges nothing, and the smallest credit counts.
    return overlap if bases == node.base_count else 0


@part
def credit_group(work: Workspace, silo: Silo, sums: Sums, node: Node, state: State) -> None:
    clear(state.vector, node.level_count + 1)
    apart, assumed, number = 0, 0, state.first_child
    while number != NONE:
        child = state_at(sums.states, number)
        if child.held:
            apart, assumed = apart + child.amount, assumed | child.assumed
            for level in range(node.level_count + 1):
                int64s(state.vector)[level] += _converted(node_at(silo.nodes, number), child, level)
        number = child.next_sibling
    credit, remainder = divide(_overlap(silo, sums, node, state), 2 * node.bpl, node.scale)
    risk = apart if work.risk_floored else max(0, apart + state.value // VALUE_SCALE)
    if credit >= risk:
        credit, remainder = risk, 0
    state.amount = apart - credit
    if node.a_denominator:
        # The credit's fraction of a yen can still tip the share that is granted.
        granted, left = divide(credit, node.a_numerator, node.a_denominator)
        granted += (left + divide(remainder, node.a_numerator, node.scale)[0]) // node.a_denominator
        state.amount = max(apart - granted, least_share(node, apart))
    if state.amount < apart:
        assumed |= COMMODITY_CREDIT | UNLIMITED_CREDIT * node.lacks_ratio
    state.assumed = assumed | OFFSET_LIMIT if state.amount != apart - credit else assumed


@part
def _excess(lots: int, threshold: int, bpl: int, doubt: int, error: float) -> float:
    size = abs(lots) + doubt
    if not threshold or size <= threshold:
        return 0.0
    return max(0.0, size / LOT_SCALE * bpl * (math.sqrt(size / threshold) * (1.0 + error) - 1.0))


@part
def _charge_bound(work: Workspace, node: Node, state: State, doubt: int, error: float) -> int:
    """No more than the charge for a negative `doubt` and `error`, and no less for positive ones."""
    liquidity = _excess(state.futures + state.options, node.liquidity, node.bpl, doubt, error)
    concentration = _excess(state.futures, node.futures_concentration, node.bpl, doubt, error)
    concentration += _excess(state.options, node.options_concentration, node.bpl, doubt, error)
    charge = max(liquidity, concentration) if work.larger_add_on else liquidity + concentration
    return math.ceil(min(charge, float(CONSTANT_MAX)))


@part
def _gaps_at(silo: Silo, size: int, unlisted: int, threshold: int) -> int:
    if not threshold:
        return 0
    gaps = APF_INSTRUMENT if unlisted and size + unlisted > threshold else 0
    return gaps | APF if silo.apf_in_doubt and size + unlisted > threshold // 2 else gaps


@part
def _threshold_gaps(silo: Silo, node: Node, state: State, rounding: int) -> int:
    """The twin of `gaps.threshold_gaps`, with `rounding` added to the size of each converted position."""
    futures, options = state.unlisted_futures, state.unlisted_options
    return (
        _gaps_at(silo, abs(state.futures + state.options) + rounding, futures + options, node.liquidity)
        | _gaps_at(silo, abs(state.futures) + rounding, futures, node.futures_concentration)
        | _gaps_at(silo, abs(state.options) + rounding, options, node.options_concentration)
    )


@part
def add_on_group(work: Workspace, silo: Silo, sums: Sums, node: Node, state: State) -> int:
    state.assumed = 0
    if silo.apf_in_doubt or state.unlisted_futures or state.unlisted_options:
        state.assumed = _threshold_gaps(silo, node, state, sums.rounded_lots)
        if state.assumed != _threshold_gaps(silo, node, state, -sums.rounded_lots):
            return NEEDS_EXACT
    apart, number = 0, state.first_child
    while number != NONE and apart < CONSTANT_MAX:
        child = state_at(sums.states, number)
        if child.held:
            apart += child.amount
            state.assumed |= child.assumed
        number = child.next_sibling
    together = apart
    if node.liquidity or node.futures_concentration or node.options_concentration:
        together = _charge_bound(work, node, state, sums.rounded_lots, _FLOAT_ERROR)
        if together and together != _charge_bound(work, node, state, -sums.rounded_lots, -_FLOAT_ERROR):
            return NEEDS_EXACT
    if max(together, apart) >= CONSTANT_MAX:
        return NEEDS_EXACT
    state.amount = limit_offset(node, together, apart) if node.a_denominator and apart else together
    return DONE


@part
def stress_set(node: Node, state: State) -> None:
    vector = int64s(state.vector)
    least = vector[0]
    for scenario in range(node.scenario_count):
        least = min(least, vector[scenario])
    state.amount = -least
