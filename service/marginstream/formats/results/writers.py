"""Writes result files in CSV and JSON. They have no status column, so an account that is not complete has no row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import islice

from marginstream.formats.positions.columns import HEADER
from marginstream.formats.results.layout import JSON_NAMES, ROW_NAMES
from marginstream.formats.results.table import Cell, ResultRow, ResultTable
from marginstream.messages import encode

_ROWS_PER_CHUNK = 2000
# A signed number is no formula, and neither is a sign alone.
_FORMULA = re.compile(r"(?![+-][\d.]*\Z)(?:[\t\r]|\s*[=+\-@＝＋－＠])")


def as_text(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text and _FORMULA.match(text) else text


def plain(cell: Cell) -> str:
    return "" if cell is None else format(cell, "f") if isinstance(cell, Decimal) else str(cell)


def row_names(row: ResultRow) -> list[str]:
    """Returns the cells of the columns in ROW_NAMES."""
    account = row.account
    names = {"ClearingFirmID": account.firm, "AccountID": account.account, "id": account.customer, "Silo": row.silo}
    cells = {**account.text_columns, **names, "Currency": row.currency or ""}
    return [cells.get(column, "") for column in ROW_NAMES]


def csv_lines(rows: Iterable[Iterable[Cell]], *, verbatim: bool = False) -> Iterator[bytes]:
    """Yields the rows in chunks of UTF-8, with CRLF and no byte-order mark."""
    text = str if verbatim else as_text
    remaining = iter(rows)
    while chunk := list(islice(remaining, _ROWS_PER_CHUNK)):
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\r\n").writerows(
            [text(cell) if isinstance(cell, str) else plain(cell) for cell in row] for row in chunk
        )
        yield buffer.getvalue().encode()


def result_csv(table: ResultTable, *, verbatim: bool = False) -> Iterator[bytes]:
    header = [table.header.get(column, "") for column in HEADER]
    yield from csv_lines([HEADER, header, [*ROW_NAMES, *table.columns]], verbatim=verbatim)
    yield from csv_lines(([*row_names(row), *row.cells] for row in table.complete_rows()), verbatim=verbatim)


def result_json(table: ResultTable) -> Iterator[bytes]:
    """Yields the file in chunks, with one margin object on each line."""
    header = {column: table.header.get(column, "") for column in HEADER}
    keys = [*ROW_NAMES, *(JSON_NAMES.get(column, column) for column in table.columns)]
    yield b'{"retData":{"calcInfo":' + encode(header) + b',"margin":['
    objects = (encode(dict(zip(keys, [*row_names(row), *row.cells], strict=True))) for row in table.complete_rows())
    separator = b"\n"
    while chunk := list(islice(objects, _ROWS_PER_CHUNK)):
        yield separator + b",\n".join(chunk)
        separator = b",\n"
    yield b"\n]}}\n"
