"""Reads an expanded positional risk parameter file."""

from collections.abc import Callable
from operator import attrgetter
from typing import IO

import numpy as np

from marginstream.errors import InputError
from marginstream.formats.span.checks import check_commodity, first_conflict
from marginstream.formats.span.columns import Record
from marginstream.formats.span.lines import blocks, check_columns
from marginstream.formats.span.u2 import records
from marginstream.formats.span.u2.arrays import Arrays, Rows, array_lines
from marginstream.formats.span.u2.contracts import ContractBuilder
from marginstream.formats.span.u2.index import Index
from marginstream.formats.span.u2.spreads import inter_spreads
from marginstream.formats.span.values import ARRAYS_MAX, WARNINGS_MAX
from marginstream.methods.skipped_records import with_type
from marginstream.methods.span.files import Complex, Conversion, SpanFile

OTHER_RECORDS_MAX = 2_000_000

LAYOUTS: dict[str, type[Record]] = {
    layout.ID: layout
    for layout in (
        records.Header,
        records.Exchange,
        records.Products,
        records.IntraTiers,
        records.Charges,
        records.Group,
        records.InterSpread,
        records.SeriesTerms,
        records.TierSpread,
        records.PeriodSpread,
        records.Pricing,
        records.Move,
        records.ScanTiers,
        records.Conversion,
    )
}


def read_u2(stream: IO[bytes], name: str, warn: Callable[[str], None]) -> SpanFile:
    indexes: list[Index] = []
    arrays = Arrays(name)
    unknown_types: set[str] = set()
    other_count = last_line = 0
    for block in blocks(stream, name):
        if block.cut:
            raise InputError(
                "the last line has no line break, so the file may be cut short", name, int(block.numbers[0])
            )
        for text, line in block.lines(~array_lines(block)):
            other_count += 1
            unknown = _add(text, line, name, indexes)
            if unknown and unknown not in unknown_types and len(unknown_types) < WARNINGS_MAX:
                unknown_types.add(unknown)
                warn(f"{name}, line {line}: skipped the records of the unknown type {unknown!r}")
            last_line = line
        arrays.take(block)
        if arrays.line_count > 2 * ARRAYS_MAX or other_count > OTHER_RECORDS_MAX:
            cause = f"the limits are {ARRAYS_MAX:,} risk arrays and {OTHER_RECORDS_MAX:,} other records"
            raise InputError(cause, name, int(block.numbers[-1]))
    rows = arrays.rows()
    if not indexes or rows.lines[0] < indexes[0].header.line:
        raise _no_header(name, int(rows.lines[0]))
    bounds = [*np.searchsorted(rows.lines, [index.header.line for index in indexes]), len(rows.lines)]
    last_line = max(last_line, int(rows.lines.max()))
    complexes = (
        _complex(index, arrays, Rows(*(column[start:end] for column in rows)), last_line, warn)
        for index, start, end in zip(indexes, bounds, bounds[1:], strict=False)
    )
    is_settlement = all(index.header.settlement == "S" for index in indexes)
    return SpanFile(name, indexes[0].header.business_date, tuple(complexes), is_settlement)


def _no_header(name: str, line: int) -> InputError:
    return InputError("the file must start with a record 0", name, line, "record type")


def _add(text: str, line: int, name: str, indexes: list[Index]) -> str | None:
    """Files a record under the latest header. Returns its type if that is unknown, and so was skipped."""
    kind = text[:2].ljust(2)
    # Of the records that are read, only P holds free text: the product's names.
    check_columns(text if kind in LAYOUTS and kind != records.Pricing.ID else kind, name, line)
    if kind == records.Header.ID:
        header = records.Header(text, name, line)
        _check_header(header, indexes)
        indexes.append(Index(header))
    elif kind in records.IGNORED_TYPES:
        pass
    elif not indexes:
        raise _no_header(name, line)
    elif kind in LAYOUTS:
        indexes[-1].add(LAYOUTS[kind](text, name, line))
    else:
        indexes[-1].skipped = with_type(indexes[-1].skipped, kind.rstrip())
        return kind.rstrip()
    return None


def _check_header(header: records.Header, earlier: list[Index]) -> None:
    layout = records.Header
    if header.format != records.FORMAT:
        raise header.error(layout.format, f"only {records.FORMAT} is read; {header.format!r} has other columns")
    if earlier and header.business_date != earlier[0].header.business_date:
        raise header.error(layout.business_date, f"it differs from line {earlier[0].header.line}")
    if any(header.complex == index.header.complex for index in earlier):
        raise header.error(layout.complex, f"{header.complex!r} is given twice")


def _complex(index: Index, arrays: Arrays, rows: Rows, last_line: int, warn: Callable[[str], None]) -> Complex:
    header = index.header
    if not len(rows.lines):
        raise header.error(records.Header.complex, "it has no risk array, so the file may be cut short")
    if conflict := first_conflict(index.conversions, attrgetter("source", "target"), attrgetter("multiplier")):
        raise conflict.error(
            records.Conversion.multiplier, f"{conflict.source} to {conflict.target} already has another rate"
        )
    year = int(header.business_date[:4])
    commodities = {
        code: check_commodity(given.commodity(year, warn), header.file, warn)
        for code, given in index.commodities.items()
    }
    builder = ContractBuilder(index, list(arrays.series), rows)
    return Complex(
        header.complex,
        tuple(commodities.values()),
        tuple(builder.products),
        builder.series,
        builder.contracts,
        tuple(inter_spreads(index.inter_spreads, index.code_of, commodities, from_osaka=header.complex == "OSE")),
        tuple(Conversion(record.source, record.target, record.multiplier) for record in index.conversions),
        header.cap_option_value == "Y",
        index.skipped,
        may_be_cut=index.last_rule_line == last_line,
    )
