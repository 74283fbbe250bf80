"""Adds positions into cells. Every sum is exact, so neither the order of the positions nor their history changes it."""

from marginstream.methods.interface import Kind
from marginstream.methods.span.files import NO_PRICE, RIGHTS, SCENARIO_COUNT
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.double_double import add, size, times
from marginstream.methods.span.kernel.records import (
    Cell,
    Integers,
    Work,
)
from marginstream.native.intrinsics import multiply_add
from marginstream.native.subroutines import subroutine

_NET, _SHORT = int(Kind.NET), int(Kind.SHORT)
_CALL = RIGHTS.index("C")


@subroutine
def cell_for(work: Work, family: int, period: int, part: int) -> Cell:
    """Returns the part's cell for the period, and starts a blank one if there is none."""
    tally, key = work.tally[0], period * r.PART_COUNT + part
    if work.cell_of[key] == 0:
        work.cell_of[key] = tally.cell_count
        work.cells[tally.cell_count] = work.cells[0]
        cell = work.cells[tally.cell_count]
        cell.family, cell.period, cell.part = family, period, part
        tally.cell_count += 1
    place: int = work.cell_of[key]
    return work.cells[place]


@subroutine
def add_losses(cell: Cell, arrays: Integers, row: int, factor: float) -> None:
    for scenario in range(SCENARIO_COUNT):
        loss = float(arrays[row, scenario])
        product = loss * factor
        total = add(
            complex(cell.high[scenario], cell.low[scenario]), complex(product, multiply_add(loss, factor, -product))
        )
        cell.high[scenario] = total.real
        cell.low[scenario] = total.imag


@subroutine
def add_position(work: Work, row: int, kind: int, quantity: int, count: int, terms: int) -> int:
    """Puts a position in if `count` is 1 and takes it out if it is -1. Returns a fault, or NO_FAULT."""
    rows, tally = work.rows, work.tally[0]
    series = rows.series[rows.series_of[row]]
    types = kind >> r.TYPES_SHIFT
    kind -= types << r.TYPES_SHIFT
    if kind == _NET:
        part = r.NET_PART
    elif types != 0 and kind >= r.INTRA_NET:
        part = r.INTRA_PART if kind == r.INTRA_NET else r.INTER_PART
    elif kind <= _SHORT and quantity > 0:
        part = r.NAKED_PART
    else:
        return r.NEEDS_WHOLE
    # This is the guard against a sum that is too large to be exact.
    if quantity > series.quantity_max or quantity < -series.quantity_max:
        return r.BAD_ROW
    held = float(-quantity if kind == _SHORT else quantity)
    change = held * count

    cell = cell_for(work, series.family, series.period, part)
    cell.entry_count += count
    cell.types |= types if types != 0 else 1 << tally.account_type
    if series.combination:
        cell.combination_count += count
    delta = times(times(complex(series.delta_units, 0.0), float(rows.deltas[row])), held)
    if series.spot:
        cell.spot_delta = add(cell.spot_delta, times(size(delta), float(count)))
    if part == r.NAKED_PART:
        worst = 0.0
        for scenario in range(SCENARIO_COUNT):
            loss = float(rows.arrays[row, scenario])
            worst = max(worst, loss if held > 0 else -loss)
        cell.naked_scan = add(cell.naked_scan, times(complex(worst, 0.0), abs(held) * count * series.loss_units))
        delta = size(delta)
    else:
        add_losses(cell, rows.arrays, row, change * series.loss_units)
    cell.delta = add(cell.delta, delta if count > 0 else -delta)

    right = rows.rights[row]
    if right == 0:
        return r.NO_FAULT
    shorts = times(complex(series.short_units, 0.0), max(-held, 0.0) * count)
    if right == _CALL:
        cell.calls = add(cell.calls, shorts)
    else:
        cell.puts = add(cell.puts, shorts)
    price = rows.prices[row]
    if series.futures_style or ((price == NO_PRICE or terms & r.NO_LONG_VALUE != 0) and held > 0):
        cell.unvalued_count += count
    elif price == NO_PRICE:
        return r.NO_SHORT_PRICE
    else:
        if series.value_period != series.period:
            cell = cell_for(work, series.family, series.value_period, part)
            cell.entry_count += count
        cell.value = add(cell.value, times(times(series.value_units, float(price)), change))
    return r.NO_FAULT
