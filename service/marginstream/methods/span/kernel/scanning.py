"""Computes scan risk, and the weighted futures price risk that is derived from it."""

from marginstream.methods.span.files import SCENARIO_COUNT, PriceRisk
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.double_double import (
    ZERO,
    DoubleDouble,
    add,
    divide,
    exceeds,
    multiply,
    net,
    size,
    smaller,
    times,
)
from marginstream.methods.span.kernel.groups import add_deltas, fail
from marginstream.methods.span.kernel.records import (
    Cell,
    Commodity,
    Group,
    Leg,
    Period,
    Tally,
)
from marginstream.native.intrinsics import lowest_bit
from marginstream.native.records import Records
from marginstream.native.subroutines import long_subroutine, subroutine

# The scenarios from this one on are the extreme moves, which pair with themselves.
_FIRST_EXTREME = 14
_DOUBLE_NOISE = 1e-15
_NORMAL, _RANGE = int(PriceRisk.NORMAL), int(PriceRisk.RANGE)


@subroutine
def loss_in(cell: Cell, scenario: int) -> DoubleDouble:
    return complex(cell.high[scenario], cell.low[scenario])


@subroutine
def add_up(cells: Records[Cell], first: int, end: int) -> int:
    """Adds up the losses of a group's cells from `first` until `end`. Returns the cell that holds the sum."""
    place = cells[first].next
    if place == end:
        return first
    total, cell = cells[1], cells[first]
    for scenario in range(SCENARIO_COUNT):
        total.high[scenario] = cell.high[scenario]
        total.low[scenario] = cell.low[scenario]
    while place != end:
        cell = cells[place]
        for scenario in range(SCENARIO_COUNT):
            loss = add(loss_in(total, scenario), loss_in(cell, scenario))
            total.high[scenario] = loss.real
            total.low[scenario] = loss.imag
        place = cell.next
    return 1


@subroutine
def active_scenario(cell: Cell) -> int:
    """Returns the scenario with the largest loss, or the lowest-numbered of several."""
    # The leading doubles alone rule out most scenarios, with no branch that could be mispredicted.
    largest = cell.high[0]
    for scenario in range(1, SCENARIO_COUNT):
        largest = max(largest, cell.high[scenario])
    close = largest - abs(largest) * _DOUBLE_NOISE
    contenders = 0
    for scenario in range(SCENARIO_COUNT):
        contenders |= int(cell.high[scenario] >= close) << scenario
    active = lowest_bit(contenders)
    contenders &= contenders - 1
    while contenders != 0:
        if exceeds(loss_in(cell, lowest_bit(contenders)), loss_in(cell, active)):
            active = lowest_bit(contenders)
        contenders &= contenders - 1
    return active


@subroutine
def end_of_tier(cells: Records[Cell], periods: Records[Period], place: int) -> int:
    tier = periods[cells[place].period].scan_tier
    while place != 0 and periods[cells[place].period].scan_tier == tier:
        place = cells[place].next
    return place


@subroutine
def scan(tally: Tally, group: Group, cells: Records[Cell], periods: Records[Period], loss_unit: DoubleDouble) -> None:
    """Sets the group's scan risk, which is the sum of the worst loss of each scanning tier."""
    risk = ZERO
    place = group.first_cell
    while place != 0:
        if group.part == r.NAKED_PART:
            risk = add(risk, cells[place].naked_scan)
            place = cells[place].next
            continue
        end = end_of_tier(cells, periods, place)
        tier = cells[add_up(cells, place, end)]
        active = active_scenario(tier)
        if tier.high[active] > 0:
            risk = add(risk, loss_in(tier, active))
        if place == group.first_cell and end == 0:
            group.scenario = active + 1
        else:
            tally.assumed |= r.BY_SCAN_TIERS
        place = end
    group.amounts[r.SCAN] = multiply(risk, loss_unit)


@subroutine
def price_risk(tier: Cell) -> DoubleDouble:
    """Returns scan risk less volatility risk and time risk."""
    active = active_scenario(tier)
    risk = loss_in(tier, active) if tier.high[active] > 0 else ZERO
    paired = loss_in(tier, active if active >= _FIRST_EXTREME else active ^ 1)
    unmoved = add(complex(tier.high[0], tier.low[0]), complex(tier.high[1], tier.low[1]))
    return times(net(add(risk, paired), -unmoved), 0.5)


@long_subroutine
def weighted_price_risk(
    tally: Tally, group: Group, cells: Records[Cell], periods: Records[Period], commodity: Commodity, leg: Leg
) -> DoubleDouble:
    """Returns the price risk, in money, of each unit of the delta that the leg had before any spread."""
    first = group.first_cell
    while cells[first].period < leg.first_period:
        first = cells[first].next
    delta = ZERO
    scan_range = periods[cells[first].period].scan_range
    end = first
    while end != 0 and cells[end].period < leg.end_period:
        delta = add_deltas(tally, delta, cells[end].delta)
        scan_range = smaller(scan_range, periods[cells[end].period].scan_range)
        end = cells[end].next
    risk = ZERO
    while first != end:
        tier_end = end_of_tier(cells, periods, first) if leg.whole else end
        risk = net(risk, price_risk(cells[add_up(cells, first, tier_end)]))
        first = tier_end
    if risk.real <= 0 or delta.real == 0:
        tally.assumed |= r.BY_INTER_CREDIT
        return ZERO
    weighted = divide(multiply(risk, commodity.loss_unit), size(delta))
    if commodity.price_risk == _NORMAL:
        return weighted
    if scan_range.real < 0:
        fail(tally, r.NO_RANGE, group.commodity)
    if commodity.price_risk == _RANGE or exceeds(weighted, scan_range):
        tally.assumed |= r.BY_INTER_CREDIT
        weighted = scan_range
    return weighted
