"""Computes the amounts of AS-VaR's product groups and credit groups, as `Alternative` does."""

from marginstream.methods.var.kernel.arithmetic import amount_of, divide, offset_floor
from marginstream.methods.var.kernel.records import NONE, PRODUCT_GROUP, VALUE_SCALE, Node, Silo, State, Sums, Tables
from marginstream.methods.var.kernel.vectors import clear
from marginstream.methods.var.rules import Assumed
from marginstream.native.subroutines import subroutine

_OFFSET_LIMIT, _COMMODITY_CREDIT = int(Assumed.OFFSET_LIMIT), int(Assumed.COMMODITY_CREDIT)
_UNLIMITED_CREDIT = int(Assumed.UNLIMITED_CREDIT)


@subroutine
def compute_product_group(tables: Tables, sums: Sums, node: Node, state: State) -> None:
    """Finds the worst loss, with each scenario's spread charge included."""
    count, vector = node.scenario_count, sums.vectors64[state.vector :]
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
    state.amount = amount_of(tables, state, worst_loss + (worst_remainder > 0))
    state.worst_scenario, state.flags = worst, 0


@subroutine
def _converted(sums: Sums, node: Node, state: State, level: int) -> int:
    """Returns a node's net position in lots of a level's base contract, times that level's scale."""
    place = level
    if node.kind == PRODUCT_GROUP:
        place = (1 + node.month_count + level) * node.scenario_count + state.worst_scenario
    lots: int = sums.vectors64[state.vector + place]
    return lots


@subroutine
def _hedged_lots(silo: Silo, sums: Sums, node: Node, state: State) -> int:
    """Returns how many lots of the base the other children hedge. Of several bases, the least hedged counts."""
    total = _converted(sums, node, state, node.level_count)
    least, base_count, number = 0, 0, state.first_child
    while number != NONE:
        child_node, child = silo.nodes[number], sums.states[number]
        if child.position_count and child_node.is_base:
            base = _converted(sums, child_node, child, node.level_count)
            hedged = min(abs(base), abs(total - base)) if (base < 0) != (total - base < 0) else 0
            least, base_count = min(least, hedged) if base_count else hedged, base_count + 1
        number = child.next_sibling
    # A base that is not held hedges nothing.
    return least if base_count == node.base_count else 0


@subroutine
def compute_credit_group(tables: Tables, silo: Silo, sums: Sums, node: Node, state: State) -> None:
    """A credit group's vector holds its converted lots for its own level and for each one above."""
    clear(sums, state, node.level_count + 1)
    apart, flags, number = 0, 0, state.first_child
    while number != NONE:
        child = sums.states[number]
        if child.position_count:
            apart, flags = apart + child.amount, flags | child.flags
            for level in range(node.level_count + 1):
                sums.vectors64[state.vector + level] += _converted(sums, silo.nodes[number], child, level)
        number = child.next_sibling
    credit, remainder = divide(_hedged_lots(silo, sums, node, state), 2 * node.bpl, node.scale)
    risk = apart if tables.risk_floored else max(0, apart + state.value // VALUE_SCALE)
    if credit >= risk:
        credit, remainder = risk, 0
    state.amount = apart - credit
    if node.a_denominator:
        # The credit's fraction of a yen can still add a whole yen to the share that is granted.
        granted, left = divide(credit, node.a_numerator, node.a_denominator)
        granted += (left + divide(remainder, node.a_numerator, node.scale)[0]) // node.a_denominator
        state.amount = max(apart - granted, offset_floor(node, apart))
    if state.amount < apart:
        flags |= _COMMODITY_CREDIT | _UNLIMITED_CREDIT * node.lacks_ratio
    state.flags = flags | _OFFSET_LIMIT if state.amount != apart - credit else flags
