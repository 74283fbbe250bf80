"""Rows of the one sheet of an .xlsx workbook that has the columns."""

import io
import warnings
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time
from decimal import Decimal
from itertools import islice
from typing import Any

from marginstream.errors import InputError
from marginstream.formats.containers import members
from marginstream.formats.tables.grid import ROWS_ABOVE_NAMES_MAX, Grid, Row, is_blank, named_columns
from marginstream.formats.tables.layout import COLUMNS_MAX, Layout

UNPACKED_BYTES_MAX = 1_000_000_000
_ROWS_MAX = 1_048_576
# A spreadsheet keeps 15 digits of a number.
_ROUNDED_FROM = 10**15


def is_workbook(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def read_workbook(content: bytes, name: str, layout: Layout, warn: Callable[[str], None]) -> Grid:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > UNPACKED_BYTES_MAX:
            raise InputError(f"unpacks to more than {UNPACKED_BYTES_MAX:,} bytes", name)
    # openpyxl unpacks with no bounds of its own, so each part first goes through ours.
    for member in members(io.BytesIO(content), name):
        deque(member.chunks(), maxlen=0)
    with _opened(content, name, values=False) as sheets:
        chosen = _choose(sheets, name, layout, warn)
        rows = list(_rows(sheets[chosen], name))
        formulas = {
            (line, place) for line, cells in rows for place, cell in enumerate(cells) if isinstance(cell, _Formula)
        }
    if formulas:
        with _opened(content, name, values=True) as sheets:
            _fill_formulas(rows, formulas, sheets[chosen], name)
    return Grid(rows, name, layout, warn, decimal_comma=False)


class _Formula(str):
    """Stands for a cell until its saved value is looked up."""


@contextmanager
def _opened(content: bytes, name: str, *, values: bool) -> Iterator[list[Any]]:
    # openpyxl takes a quarter of a second to import, which other files should not pay.
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no values.
            warnings.simplefilter("ignore")
            with closing(load_workbook(io.BytesIO(content), read_only=True, data_only=values)) as book:
                sheets: list[Any] = book.worksheets
                for sheet in sheets:
                    # Some programs state too small a size, and rows beyond it would be lost.
                    sheet.reset_dimensions()
                yield sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(f"is a damaged workbook ({str(error)[:200]})", name) from None


def _choose(sheets: list[Any], name: str, layout: Layout, warn: Callable[[str], None]) -> int:
    heads = [[cells for _, cells in islice(_rows(sheet, name), ROWS_ABOVE_NAMES_MAX)] for sheet in sheets]
    filled = [index for index, head in enumerate(heads) if head]
    fitting = [index for index in filled if any(not layout.lacks(named_columns(layout, row)) for row in heads[index])]
    if len(fitting) > 1:
        titles = ", ".join(repr(sheets[index].title) for index in fitting)
        raise InputError(f"the sheets {titles} all have the columns; keep one, or join them", name)
    chosen = (fitting or filled or [0])[0]
    for index in filled:
        if fitting and index != chosen:
            warn(f"{name}: the sheet {sheets[index].title!r} lacks the columns, and is ignored")
    return chosen


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    for line, row in enumerate(sheet.iter_rows(), 1):
        if line > _ROWS_MAX:
            raise InputError(f"has more than {_ROWS_MAX:,} rows", name)
        cells = [_Formula("=") if cell.data_type == "f" else _text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > COLUMNS_MAX:
            raise InputError(f"has more than {COLUMNS_MAX:,} columns", name, line)
        if not is_blank(cells):
            yield line, cells


def _fill_formulas(rows: list[Row], formulas: set[tuple[int, int]], sheet: Any, name: str) -> None:
    by_line = dict(rows)
    for line, row in enumerate(sheet.iter_rows(), 1):
        for place, cell in enumerate(row):
            if (line, place) not in formulas:
                continue
            # A formula whose result is empty text has the type "str".
            if cell.value is None and cell.data_type != "str":
                cause = "the formula has no saved value; open the workbook in a spreadsheet and save it"
                raise InputError(cause, name, line, f"cell {cell.coordinate}")
            by_line[line][place] = _text(cell)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= _ROUNDED_FROM:
        return f"{value:.14E}"
    text = format(Decimal(f"{value:.15g}"), "f")
    # A format such as 00000 shows the leading zeros of a code.
    return text.zfill(len(cell.number_format)) if not cell.number_format.strip("0") else text
