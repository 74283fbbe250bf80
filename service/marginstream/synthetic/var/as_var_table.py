"""Reads JSCC's published table of AS-VaR parameters as a catalogue of futures."""

import io
import re
from datetime import date
from pathlib import Path
from typing import Any

from marginstream.errors import InputError
from marginstream.formats.jscc import fields
from marginstream.formats.jscc.layouts import Field, levels
from marginstream.formats.jscc.lines import Lines
from marginstream.formats.jscc.shared_records import multipliers
from marginstream.formats.values import quoted
from marginstream.synthetic.var.catalogue import AsTerms, Product, Underlying

MONTH_COUNT = 6

_TABLE_BYTES_MAX = 1_000_000
# The table has no prices, and a future's margin does not depend on its price.
_BPLS_IN_A_PRICE = 20


def _day(text: str) -> date:
    if not (match := re.fullmatch(r"(20\d\d)[-/]?(\d\d?)[-/]?(\d\d?)", text, re.ASCII)):
        raise ValueError(f"{quoted(text)} is not a date written YYYY-MM-DD")
    return date(*map(int, match.groups()))


def _size(text: str) -> int:
    fields.positive(text)
    return fields.integer(text)


_DAY = Field("Effective Date", _day)
_PRODUCT_GROUP = Field("Product Group")
_COLUMNS = (
    _DAY,
    Field("Exchange"),
    Field("Combined Commodity Group"),
    _PRODUCT_GROUP,
    Field("BPL", fields.count),
    Field("SFR", fields.count),
    Field("Product Group Contract Size", _size),
)
_LEVELS = levels(fields.not_negative, "Correlation-Price Multiplier")


def read_as_var_table(path: Path) -> tuple[date, list[Underlying]]:
    """Returns the effective date, and a product group for each row, whose one product has the group's own code."""
    with path.open("rb") as stream:
        content = stream.read(_TABLE_BYTES_MAX + 1)
    if len(content) > _TABLE_BYTES_MAX:
        raise InputError(f"an AS-VaR table is at most {_TABLE_BYTES_MAX:,} bytes", str(path))
    lines = Lines(io.BytesIO(content + b"\n"), str(path))
    header, columns = next(lines.rows(), []), (*_COLUMNS, *_LEVELS)
    for column in columns:
        if column.name.casefold() not in map(str.casefold, header):
            raise lines.error("the first row does not name this column of JSCC's AS-VaR table", column)
    days: set[date] = set()
    underlyings: dict[str, Underlying] = {}
    for day, *values in lines.table(header, columns):
        days.add(day)
        if len(days) > 1:
            raise lines.error("it differs from that of the rows above", _DAY)
        underlying = _underlying(lines, values)
        if underlyings.setdefault(underlying.product_group, underlying) is not underlying:
            raise lines.error(f"{underlying.product_group} is listed twice", _PRODUCT_GROUP)
    if not underlyings:
        raise lines.error("the table has no rows")
    return days.pop(), list(underlyings.values())


def _underlying(lines: Lines, values: list[Any]) -> Underlying:
    exchange, silo, product_group, bpl, sfr, size, *cells = values
    credits = multipliers(lines, _LEVELS, cells)
    groups = tuple(level.group for level in credits) or (silo,)
    if groups[0].partition("_")[0] != silo:
        raise lines.error(f"{groups[0]} is not a group of the silo {silo}", _LEVELS[0])
    terms = AsTerms(bpl, sfr, tuple(float(level.value) for level in credits))
    file = "ODEX" if exchange == "ODEX" else "IDX" if silo == "IDX" else "COM"
    future = Product(product_group, "FUT", size, "monthly", (MONTH_COUNT, MONTH_COUNT))
    return Underlying(product_group, file, groups, round(_BPLS_IN_A_PRICE * bpl / size, 2), (future,), as_terms=terms)
