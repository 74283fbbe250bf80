"""Fetches what the next portfolios will read. None of this moves a result.

A contract leads to its series, that to its period, and that to its combined commodity. Waiting for each in turn would
take longer than the arithmetic, so each link is fetched at a stage of its own, a portfolio ahead of the next.
"""

from marginstream.methods.schedule import Column
from marginstream.methods.span.files import SCENARIO_COUNT
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.compiling import step
from marginstream.methods.span.kernel.tables import rows_at, rules_at
from marginstream.native.machine import CACHE_LINE, WORD, part, prefetch

STAGE_COUNT = 4
_ENTRIES_MAX = 32
_SERIES_BYTES, _PERIOD_BYTES, _COMMODITY_BYTES, _ANCHOR_BYTES = (
    each.itemsize for each in (r.SERIES, r.PERIOD, r.COMMODITY, r.ANCHOR)
)


@step
def _fetch(table: Column, index: int, size: int) -> None:
    start = table.ctypes.data + index * size
    for offset in range(0, size, CACHE_LINE):
        prefetch(start + offset)
    if size > WORD:
        prefetch(start + size - 1)


@part
def expect(rows_address: int, rules_address: int, entry_rows: Column, first: int, end: int, stage: int) -> None:
    rows, rules = rows_at(rows_address), rules_at(rules_address)
    for index in range(first, min(end, first + _ENTRIES_MAX)):
        row = entry_rows[index] - rules.house[0].first_row
        if not 0 <= row < len(rows.series_of):
            continue
        if stage == 0:
            _fetch(rows.series_of, row, 4)
            _fetch(rows.rights, row, 1)
            _fetch(rows.deltas, row, WORD)
        elif stage == 1:
            _fetch(rows.series, rows.series_of[row], _SERIES_BYTES)
            _fetch(rows.prices, row, WORD)
        elif stage == 2:
            _fetch(rows.arrays, row, SCENARIO_COUNT * WORD)
            period = rows.series[rows.series_of[row]].period
            _fetch(rules.periods, period, _PERIOD_BYTES)
            _fetch(rules.anchor_starts, period, WORD)
        elif len(rules.periods):
            period = rows.series[rows.series_of[row]].period
            commodity = rules.periods[period].commodity
            _fetch(rules.commodities, commodity, _COMMODITY_BYTES)
            _fetch(rules.anchor_starts, len(rules.periods) + commodity * r.COMMODITY_LISTS, WORD)
            _fetch(rules.anchors, rules.anchor_starts[period], _ANCHOR_BYTES)
