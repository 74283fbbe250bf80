"""Asks the processor to load what the next portfolios will read. Nothing here affects a result.

A contract leads to its series, that to its period, and that to its combined commodity. Waiting for each in turn would
take longer than the arithmetic, so each is requested in a stage of its own, one portfolio earlier than the next.
"""

from marginstream.methods.schedule import BatchArrays
from marginstream.methods.span.files import SCENARIO_COUNT
from marginstream.methods.span.kernel.records import COMMODITY_LISTS, Commodity, Period, Series, Work
from marginstream.native.intrinsics import prefetch, prefetch_hint
from marginstream.native.structs import CACHE_LINE_BYTES
from marginstream.native.subroutines import subroutine

STAGE_COUNT = 4

_ENTRIES_MAX = 32
# A record may start anywhere in a cache line, and so reach into one more.
_SERIES_BYTES, _PERIOD_BYTES, _COMMODITY_BYTES = (
    each.dtype.itemsize + CACHE_LINE_BYTES for each in (Series, Period, Commodity)
)
_ARRAY_BYTES = 8 * SCENARIO_COUNT + CACHE_LINE_BYTES


@subroutine
def prefetch_stage(work: Work, batch: BatchArrays, index: int, stage: int) -> None:
    rows, rules, first = work.rows, work.rules, batch.starts[index]
    for entry in range(first, min(batch.starts[index + 1], first + _ENTRIES_MAX)):
        row = batch.rows[entry] - rules.first_row
        if not 0 <= row < len(rows.series_of):
            continue
        if stage == 0:
            prefetch(prefetch_hint(rows.series_of, row), 1)
            prefetch(prefetch_hint(rows.rights, row), 1)
            prefetch(prefetch_hint(rows.deltas, row), 1)
        elif stage == 1:
            prefetch(prefetch_hint(rows.series, rows.series_of[row]), _SERIES_BYTES)
            prefetch(prefetch_hint(rows.prices, row), 1)
        elif stage == 2:
            period = rows.series[rows.series_of[row]].period
            prefetch(prefetch_hint(rows.arrays, row), _ARRAY_BYTES)
            prefetch(prefetch_hint(rules.periods, period), _PERIOD_BYTES)
            prefetch(prefetch_hint(rules.anchor_starts, period), 1)
        elif len(rules.periods):
            period = rows.series[rows.series_of[row]].period
            commodity = rules.periods[period].commodity
            prefetch(prefetch_hint(rules.commodities, commodity), _COMMODITY_BYTES)
            prefetch(prefetch_hint(rules.anchor_starts, len(rules.periods) + commodity * COMMODITY_LISTS), 1)
            prefetch(prefetch_hint(rules.anchors, rules.anchor_starts[period]), 1)
