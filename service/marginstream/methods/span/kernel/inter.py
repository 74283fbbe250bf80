"""Forms intercommodity spreads, both delta-based and scanning-based."""

from marginstream.methods.span.files import SCENARIO_COUNT
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.double_double import ZERO, DoubleDouble, add, divide, multiply, net, size, smaller
from marginstream.methods.span.kernel.groups import add_deltas, fail, link, open_group, sort
from marginstream.methods.span.kernel.intra import consume
from marginstream.methods.span.kernel.records import (
    Cell,
    Group,
    Leg,
    Rules,
    Spread,
    Tally,
    Work,
)
from marginstream.methods.span.kernel.scanning import add_up, loss_in, weighted_price_risk
from marginstream.native.records import Records
from marginstream.native.subroutines import long_subroutine, subroutine


@subroutine
def list_candidates(rules: Rules, work: Work) -> int:
    """Lists in order the spreads that might form, some more than once, and returns how many it listed."""
    tally, starts, candidates = work.tally[0], rules.anchor_starts, work.inter_candidates
    count = 0
    # Any target may come to hold something, so it gets a group, and then its own spreads are listed in turn.
    for kind in range(r.ANY_LEG_SPREADS, r.DELTA_SPREADS + 1):
        place = 0
        while place < tally.group_count:
            place += 1
            group = work.groups[place]
            if group.part > r.INTER_PART:
                continue
            anchor_list = len(rules.periods) + group.commodity * r.COMMODITY_LISTS + kind
            for index in range(starts[anchor_list], starts[anchor_list + 1]):
                anchor = rules.anchors[index]
                if anchor.other >= 0 and work.group_of[anchor.other * r.PART_COUNT + group.part] == 0:
                    continue
                candidates[count] = anchor.spread * r.PART_COUNT + group.part
                count += 1
                spread = rules.spreads[anchor.spread]
                if spread.scanning:
                    key = rules.legs[spread.end_leg].commodity * r.PART_COUNT + group.part
                    open_group(tally, work.groups, work.group_of, work.group_keys, key)
    sort(candidates, count)
    return count


@subroutine
def group_for(work: Work, leg: Leg, part: int) -> Group:
    place: int = work.group_of[leg.commodity * r.PART_COUNT + part]
    return work.groups[place]


@subroutine
def net_deltas(tally: Tally, group: Group, cells: Records[Cell], leg: Leg) -> tuple[DoubleDouble, DoubleDouble]:
    """Returns what remains of a leg's net delta, and what it was before any spread."""
    remaining = original = ZERO
    place = group.first_cell
    while place != 0 and cells[place].period < leg.end_period:
        cell = cells[place]
        if cell.period >= leg.first_period:
            remaining = add_deltas(tally, remaining, cell.remaining)
            original = add_deltas(tally, original, cell.delta)
        place = cell.next
    return remaining, original


@long_subroutine
def form_delta_spread(rules: Rules, work: Work, spread: Spread, part: int) -> None:
    """Forms as many of a delta-based spread as the remaining deltas allow, and credits each leg."""
    tally, cells = work.tally[0], work.cells
    count = ZERO
    sign = 0.0
    assumed = spread.assumed
    for place in range(spread.first_leg, spread.end_leg):
        leg = rules.legs[place]
        remaining, original = net_deltas(tally, group_for(work, leg, part), cells, leg)
        if place == spread.first_leg:
            sign = leg.side if remaining.real > 0 else -leg.side
        if remaining.real * sign * leg.side <= 0:
            return
        offered = multiply(size(remaining), leg.inverse_ratio)
        count = offered if place == spread.first_leg else smaller(count, offered)
        assumed |= r.BY_INTER_CREDIT if add_deltas(tally, remaining, -original).real != 0 else 0
    tally.assumed |= assumed
    if spread.members_only:
        return
    for place in range(spread.first_leg, spread.end_leg):
        leg = rules.legs[place]
        group = group_for(work, leg, part)
        amount = multiply(count, leg.credit)
        if not spread.flat and amount.real != 0:
            commodity = rules.commodities[leg.commodity]
            amount = multiply(amount, weighted_price_risk(tally, group, cells, rules.periods, commodity, leg))
        group.amounts[r.CREDIT] = add(group.amounts[r.CREDIT], amount)
        consume(tally, group, cells, leg, sign * leg.side, count)


@long_subroutine
def limit_gains(group: Group, cells: Records[Cell], allowance: DoubleDouble) -> None:
    """Scales every period in the scenarios where the whole gains, so that tiers still add up to the whole."""
    if group.first_cell == 0:
        return
    total = cells[add_up(cells, group.first_cell, cells[0].next)]
    for scenario in range(SCENARIO_COUNT):
        place = group.first_cell if total.high[scenario] < 0 else 0
        while place != 0:
            cell = cells[place]
            loss = multiply(loss_in(cell, scenario), allowance)
            cell.high[scenario], cell.low[scenario] = loss.real, loss.imag
            place = cell.next


@long_subroutine
def move_to_target(rules: Rules, work: Work, leg: Leg, target_leg: Leg, part: int) -> None:
    """Empties a leg's group into the target's, period by period."""
    tally, cells = work.tally[0], work.cells
    group = group_for(work, leg, part)
    target = group_for(work, target_leg, part)
    origin, destination = rules.commodities[leg.commodity], rules.commodities[target_leg.commodity]
    rate = rules.rates[origin.currency, destination.currency]
    if rate.real == 0:
        fail(tally, r.NO_RATE, origin.currency * r.CURRENCY_PAIR + destination.currency)
    tally.assumed |= r.BY_CURRENCY if origin.currency != destination.currency else 0
    loss_factor = divide(multiply(origin.loss_unit, rate), destination.loss_unit)
    delta_factor = multiply(target_leg.ratio, leg.inverse_ratio)
    period = destination.first_period
    while group.first_cell != 0:
        place = group.first_cell
        cell = cells[place]
        group.first_cell = cell.next
        work.cell_of[cell.period * r.PART_COUNT + part] = 0
        while rules.periods[period].rank != rules.periods[cell.period].rank:
            period += 1
        merged = cells[work.cell_of[period * r.PART_COUNT + part]]
        if work.cell_of[period * r.PART_COUNT + part] == 0:
            work.cell_of[period * r.PART_COUNT + part] = place
            cell.period = period
            link(target, cells, place)
        # If the target had no such period, `merged` is the blank cell and the leg's own takes the sums.
        result = cells[work.cell_of[period * r.PART_COUNT + part]]
        result.delta = add_deltas(tally, merged.delta, multiply(cell.delta, delta_factor))
        result.remaining = add_deltas(tally, merged.remaining, multiply(cell.remaining, delta_factor))
        for scenario in range(SCENARIO_COUNT):
            loss = net(loss_in(merged, scenario), multiply(loss_in(cell, scenario), loss_factor))
            result.high[scenario], result.low[scenario] = loss.real, loss.imag
    for amount in range(r.INTRA, r.VALUE + 1):
        target.amounts[amount] = add(target.amounts[amount], multiply(group.amounts[amount], rate))
        group.amounts[amount] = ZERO
    target.types |= group.types
    target.held = True


@long_subroutine
def form_inter_spread(rules: Rules, work: Work, number: int, part: int) -> None:
    """Forms one spread in one part of the portfolio, if enough of its legs are held."""
    tally, spread = work.tally[0], rules.spreads[number]
    held_count = 0
    for place in range(spread.first_leg, spread.end_leg):
        group = group_for(work, rules.legs[place], part)
        held_count += 1 if group.first_cell != 0 else 0
    if held_count < spread.legs_min:
        return
    if spread.unsupported:
        fail(tally, r.BAD_SPREAD, number)
        return
    if not spread.scanning:
        form_delta_spread(rules, work, spread, part)
        return
    for place in range(spread.first_leg, spread.end_leg + 1):
        leg = rules.legs[place]
        group = group_for(work, leg, part)
        if leg.required and net_deltas(tally, group, work.cells, leg)[0].real == 0:
            return
    tally.assumed |= r.BY_SCANNING_SPREAD
    if spread.members_only:
        return
    target = rules.legs[spread.end_leg]
    limit_gains(group_for(work, target, part), work.cells, spread.rate)
    for place in range(spread.first_leg, spread.end_leg):
        leg = rules.legs[place]
        group = group_for(work, leg, part)
        if leg.commodity != target.commodity and group.first_cell != 0:
            limit_gains(group, work.cells, spread.rate)
            move_to_target(rules, work, leg, target, part)
