"""Forms intracommodity spreads and charges for them."""

from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.double_double import ZERO, DoubleDouble, add, multiply, size, smaller
from marginstream.methods.span.kernel.groups import add_deltas, fail, sort
from marginstream.methods.span.kernel.records import (
    Cell,
    Group,
    Leg,
    Rules,
    Spread,
    Tally,
    Work,
)
from marginstream.native.records import Records
from marginstream.native.subroutines import long_subroutine, subroutine


@subroutine
def available_delta(group: Group, cells: Records[Cell], leg: Leg, sign: float) -> DoubleDouble:
    """Returns the size of the remaining deltas of one sign in a leg's periods."""
    total = ZERO
    place = group.first_cell
    while place != 0 and cells[place].period < leg.end_period:
        cell = cells[place]
        if cell.period >= leg.first_period and cell.remaining.real * sign > 0:
            total = add(total, cell.remaining)
        place = cell.next
    return size(total)


@subroutine
def consume(
    tally: Tally, group: Group, cells: Records[Cell], leg: Leg, sign: float, spread_count: DoubleDouble
) -> None:
    """Takes a leg's delta from its periods of that sign, earliest first."""
    wanted = multiply(spread_count, leg.ratio)
    taken = ZERO
    place = group.first_cell
    while place != 0 and cells[place].period < leg.end_period:
        cell = cells[place]
        if cell.period >= leg.first_period and cell.remaining.real * sign > 0:
            taken = add(taken, size(cell.remaining))
            spare = add_deltas(tally, taken, -wanted)
            if spare.real >= 0:
                cell.remaining = spare if sign > 0 else -spare
                return
            cell.remaining = ZERO
        place = cell.next


@subroutine
def form_intra_spread(
    tally: Tally, group: Group, cells: Records[Cell], legs: Records[Leg], spread: Spread, number: int
) -> bool:
    """Forms as many of a spread as it can, long first and then short. Returns whether it formed any."""
    formed = False
    for sign in (1.0, -1.0):
        count = ZERO
        for place in range(spread.first_leg, spread.end_leg):
            leg = legs[place]
            offered = available_delta(group, cells, leg, sign * leg.side)
            if offered.real == 0:
                count = ZERO
                break
            offered = multiply(offered, leg.inverse_ratio)
            count = offered if place == spread.first_leg else smaller(count, offered)
        if count.real == 0:
            continue
        if spread.unsupported:
            fail(tally, r.BAD_SPREAD, number)
        for place in range(spread.first_leg, spread.end_leg):
            consume(tally, group, cells, legs[place], sign * legs[place].side, count)
        group.amounts[r.INTRA] = add(group.amounts[r.INTRA], multiply(count, spread.rate))
        tally.assumed |= spread.assumed
        formed = True
    return formed


@subroutine
def has_both_signs(group: Group, cells: Records[Cell]) -> bool:
    long = short = False
    place = group.first_cell
    while place != 0:
        long |= cells[place].remaining.real > 0
        short |= cells[place].remaining.real < 0
        place = cells[place].next
    return long and short


@subroutine
def may_spread(rules: Rules, group: Group, cells: Records[Cell]) -> bool:
    return has_both_signs(group, cells) or bool(rules.commodities[group.commodity].one_sided)


@long_subroutine
def charge_intra(rules: Rules, work: Work, group: Group) -> None:
    """Lists the spreads whose periods the group holds, and forms them in the file's order."""
    cells, starts, candidates = work.cells, rules.anchor_starts, work.intra_candidates
    count = 0
    place = group.first_cell
    while place != 0:
        cell = cells[place]
        for index in range(starts[cell.period], starts[cell.period + 1]):
            anchor = rules.anchors[index]
            if anchor.other < 0 or work.cell_of[anchor.other * r.PART_COUNT + group.part] != 0:
                candidates[count] = anchor.spread
                count += 1
        place = cell.next
    tiered = len(rules.periods) + group.commodity * r.COMMODITY_LISTS + r.TIER_SPREADS
    for index in range(starts[tiered], starts[tiered + 1]):
        candidates[count] = rules.anchors[index].spread
        count += 1
    sort(candidates, count)
    for index in range(count):
        number = candidates[index]
        formed = form_intra_spread(work.tally[0], group, cells, rules.legs, rules.spreads[number], number)
        if formed and not may_spread(rules, group, cells):
            break
