"""Gathers a family's cells into groups, and computes the charges that involve no spread of their own."""

from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.double_double import NOISE, ZERO, DoubleDouble, add, larger, multiply, size
from marginstream.methods.span.kernel.records import (
    Cell,
    Group,
    Integers,
    Period,
    Rules,
    Tally,
    Work,
)
from marginstream.native.records import Records
from marginstream.native.subroutines import long_subroutine, subroutine


@subroutine
def fail(tally: Tally, fault: int, subject: int) -> None:
    """Notes a fault, unless an earlier one has been noted."""
    if tally.fault == r.NO_FAULT:
        tally.fault = fault
        tally.subject = subject


@subroutine
def add_deltas(tally: Tally, a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    """Returns exactly 0 if the deltas cancel. Spreads pass noise between legs, so the whole family sets its size."""
    total = add(a, b)
    return total if abs(total.real) > tally.delta_noise else ZERO


@subroutine
def sort(numbers: Integers, count: int) -> None:
    """Sorts the first `count` numbers in place by Shell's method, because numba's own sort allocates memory."""
    gap = count
    while gap > 1:
        gap = gap * 3 // 10 | 1 if gap > 12 else 1
        for place in range(gap, count):
            number = numbers[place]
            while place >= gap and numbers[place - gap] > number:
                numbers[place] = numbers[place - gap]
                place -= gap
            numbers[place] = number


@subroutine
def open_group(tally: Tally, groups: Records[Group], group_of: Integers, group_keys: Integers, key: int) -> None:
    if group_of[key] == 0:
        group_keys[tally.group_count] = key
        tally.group_count += 1
        group_of[key] = tally.group_count
        groups[tally.group_count] = groups[0]
        groups[tally.group_count].commodity = key // r.PART_COUNT
        groups[tally.group_count].part = key % r.PART_COUNT


@subroutine
def link(group: Group, cells: Records[Cell], place: int) -> None:
    """Puts a cell in its group's linked list, which is in order of period."""
    cell = cells[place]
    before, after = 0, group.first_cell
    while after != 0 and cells[after].period < cell.period:
        before, after = after, cells[after].next
    cell.next = after
    if before == 0:
        group.first_cell = place
    else:
        cells[before].next = place


@subroutine
def short_option_minimum(
    group: Group, cells: Records[Cell], periods: Records[Period], greater_side: bool
) -> DoubleDouble:
    minimum = calls = puts = ZERO
    place = group.first_cell
    while place != 0:
        cell = cells[place]
        period = periods[cell.period]
        place = cell.next
        if period.minimum_rate.real == 0:
            continue
        calls, puts = add(calls, cell.calls), add(puts, cell.puts)
        if place == 0 or periods[cells[place].period].minimum_tier != period.minimum_tier:
            count = larger(calls, puts) if greater_side else add(calls, puts)
            minimum = add(minimum, multiply(count, period.minimum_rate))
            calls = puts = ZERO
    return minimum


@long_subroutine
def gather(rules: Rules, work: Work, keys: Integers) -> None:
    """Makes a family's groups, each with its option value, basis risk and short option minimum."""
    tally, cells, groups = work.tally[0], work.cells, work.groups
    unconverted = -1
    tally.delta_noise = 0.0
    # The latest period is taken first, so that each cell goes straight to the head of its list.
    for index in range(len(keys) - 1, -1, -1):
        place = work.cell_of[keys[index] & r.CELL_BITS]
        cell = cells[place]
        period = rules.periods[cell.period]
        key = period.commodity * r.PART_COUNT + cell.part
        open_group(tally, groups, work.group_of, work.group_keys, key)
        group = groups[work.group_of[key]]
        group.held = True
        group.types |= cell.types
        tally.assumed |= rules.commodities[period.commodity].gaps
        if cell.value.real != 0:
            group.amounts[r.VALUE] = add(group.amounts[r.VALUE], multiply(cell.value, period.value_unit))
        if period.foreign:
            tally.assumed |= r.BY_CURRENCY
            if period.value_unit.real == 0:
                unconverted = max(unconverted, cell.period)
            continue
        if cell.spot_delta.real != 0:
            charge = multiply(cell.spot_delta, rules.commodities[period.commodity].basis_rate)
            group.amounts[r.DELIVERY] = add(group.amounts[r.DELIVERY], charge)
            tally.assumed |= r.BY_BASIS_RISK
        tally.assumed |= r.BY_OPTION_VALUE if cell.unvalued_count != 0 else 0
        tally.assumed |= r.BY_COMBINATION if cell.combination_count != 0 else 0
        tally.assumed |= r.BY_GROSS if cell.part != r.NET_PART else 0
        cell.remaining = cell.delta
        tally.delta_noise += NOISE * abs(cell.delta.real)
        link(group, cells, place)
    if unconverted >= 0:
        period = rules.periods[unconverted]
        fail(tally, r.NO_RATE, period.value_currency * r.CURRENCY_PAIR + rules.commodities[period.commodity].currency)
    for place in range(1, tally.group_count + 1):
        group = groups[place]
        greater_side = rules.commodities[group.commodity].greater_side
        group.amounts[r.MINIMUM] = short_option_minimum(group, cells, rules.periods, greater_side)


@subroutine
def charge_delivery(tally: Tally, group: Group, cells: Records[Cell], periods: Records[Period]) -> None:
    place = group.first_cell
    while place != 0:
        cell = cells[place]
        period = periods[cell.period]
        place = cell.next
        if period.in_delivery:
            consumed = size(add_deltas(tally, cell.delta, -cell.remaining))
            charge = add(multiply(consumed, period.spread_rate), multiply(size(cell.remaining), period.outright_rate))
            group.amounts[r.DELIVERY] = add(group.amounts[r.DELIVERY], charge)
            if consumed.real != 0 and period.spread_rate != period.outright_rate:
                tally.assumed |= r.BY_DELIVERY
