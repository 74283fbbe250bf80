"""Reads the rows of a text file whose cells are separated by commas, semicolons, tabs or bars."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from marginstream.errors import InputError, Report
from marginstream.formats.tables.grid import ROWS_ABOVE_NAMES_MAX, Grid, Row, is_blank, named_columns
from marginstream.formats.tables.layout import Layout

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 64 * 1024
_LINE_BYTES_MAX = 500_000


def read_delimited(utf8: bytes, name: str, layout: Layout, warn: Report) -> Grid:
    _check_line_lengths(utf8, name)
    head = utf8[:_HEAD_BYTES].decode(errors="ignore")
    delimiter = max(_DELIMITERS, key=lambda delimiter: _names_found(head, delimiter, layout))
    # Spreadsheets write semicolons where the comma is the decimal mark.
    return Grid(_rows(utf8, delimiter, name), name, layout, warn, decimal_comma=delimiter == ";")


def _check_line_lengths(utf8: bytes, name: str) -> None:
    """Refuses a very long line before it is split into cells.

    It looks for a line break in each block, which is quick and is sure to find a line of twice the limit.
    """
    for end in range(_LINE_BYTES_MAX, len(utf8), _LINE_BYTES_MAX):
        if all(utf8.find(line_break, end - _LINE_BYTES_MAX, end) < 0 for line_break in (b"\n", b"\r")):
            raise InputError(f"is longer than {_LINE_BYTES_MAX:,} bytes", name, utf8.count(b"\n", 0, end) + 1)


def _names_found(head: str, delimiter: str, layout: Layout) -> int:
    """Counts the column names in the best row that this delimiter gives."""
    most = 0
    with suppress(csv.Error):
        rows = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
        for cells in islice(filter(None, rows), ROWS_ABOVE_NAMES_MAX):
            most = max(most, len(named_columns(layout, cells)))
    return most


def _rows(utf8: bytes, delimiter: str, name: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(utf8), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, width = 1, 0
    last_line = 0 if utf8.endswith((b"\n", b"\r")) else (utf8.count(b"\n") or utf8.count(b"\r")) + 1
    try:
        for cells in reader:
            if reader.line_num > line and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                raise InputError("a quotation mark is not closed, so the lines below it run into one cell", name, line)
            if line == last_line and 1 < len(cells) < width and not is_blank(cells):
                cause = "the last line has no line break and too few cells, so the file may be cut short"
                raise InputError(cause, name, line)
            width = len(cells)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = f"a cell is longer than {csv.field_size_limit():,} characters, or its quotation mark is not closed"
        raise InputError(cause, name, line) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Says whether a quoted cell has swallowed other rows. A memo may have a line break, but few separators."""
    return ("\n" in cell or "\r" in cell) and cell.count(delimiter) >= max(2, width // 2)
