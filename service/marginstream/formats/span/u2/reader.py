"""Reads an expanded positional risk parameter file."""

from inspect import isclass
from typing import IO

from marginstream.errors import InputError, Report
from marginstream.formats.span.checks import check_commodity, first_conflict
from marginstream.formats.span.columns import Record
from marginstream.formats.span.lines import check_columns, numbered_lines, trimmed
from marginstream.formats.span.u2 import records
from marginstream.formats.span.u2.arrays import FIRST_HALVES, SECOND_HALVES
from marginstream.formats.span.u2.contracts import contracts_of
from marginstream.formats.span.u2.index import Index
from marginstream.formats.span.u2.spreads import inter_spreads
from marginstream.formats.span.values import ARRAYS_MAX, WARNINGS_MAX
from marginstream.methods.skipped_records import with_type
from marginstream.methods.span.files import Complex, Conversion, SpanFile

OTHER_RECORDS_MAX = 2_000_000

# These are the record types that are read, other than the risk arrays.
LAYOUTS: dict[str, type[Record]] = {
    layout.ID: layout
    for layout in vars(records).values()
    if isclass(layout)
    and issubclass(layout, Record)
    and hasattr(layout, "ID")
    and not issubclass(layout, records.Array)
}


def read_u2(stream: IO[bytes], name: str, warn: Report) -> SpanFile:
    indexes: list[Index] = []
    unknown_types: set[str] = set()
    half_count = other_count = last_line = 0
    for line, text, cut in numbered_lines(stream, name):
        if cut:
            raise InputError("the last line has no line break, so the file may be cut short", name, line)
        if indexes and (text[:2] in FIRST_HALVES or text[:2] in SECOND_HALVES):
            half_count, last_line = half_count + 1, line
            indexes[-1].arrays.add(text, line)
        elif text := trimmed(text):
            other_count, last_line = other_count + 1, line
            unknown = _add(text, line, name, indexes)
            if unknown and unknown not in unknown_types and len(unknown_types) < WARNINGS_MAX:
                unknown_types.add(unknown)
                warn(f"{name}, line {line}: skipped the records of the unknown type {unknown!r}")
        if half_count > 2 * ARRAYS_MAX or other_count > OTHER_RECORDS_MAX:
            cause = f"the limits are {ARRAYS_MAX:,} risk arrays and {OTHER_RECORDS_MAX:,} other records"
            raise InputError(cause, name, line)
    if not half_count:
        raise InputError("the file has no risk array, so it may be cut short", name)
    complexes = tuple(_complex(index, last_line, warn) for index in indexes)
    is_settlement = all(index.header.settlement == "S" for index in indexes)
    return SpanFile(name, indexes[0].header.business_date, complexes, is_settlement)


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
        raise InputError("the file must start with a record 0", name, line, "record type")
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


def _complex(index: Index, last_line: int, warn: Report) -> Complex:
    header = index.header
    if index.arrays.is_empty():
        raise header.error(records.Header.complex, "it has no risk array, so the file may be cut short")
    if conflict := first_conflict(index.conversions, ["source", "target"], ["multiplier"]):
        raise conflict.error(
            records.Conversion.multiplier, f"{conflict.source} to {conflict.target} already has another rate"
        )
    year = int(header.business_date[:4])
    commodities = {
        code: check_commodity(given.commodity(year, warn), header.file, warn)
        for code, given in index.commodities.items()
    }
    return Complex(
        header.complex,
        tuple(commodities.values()),
        *contracts_of(index),
        tuple(inter_spreads(index.inter_spreads, index.code_of, commodities, from_osaka=header.complex == "OSE")),
        tuple(Conversion(record.source, record.target, record.multiplier) for record in index.conversions),
        header.cap_option_value == "Y",
        index.skipped,
        may_be_cut=index.last_rule_line == last_line,
    )
