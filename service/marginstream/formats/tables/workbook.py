"""Reads the rows of the one sheet of an .xlsx workbook that has the columns."""

import io
import zipfile
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import islice

from python_calamine import CalamineWorkbook, CellError, SheetTypeEnum

from marginstream.errors import InputError, Report
from marginstream.formats.containers import members
from marginstream.formats.tables.grid import ROWS_ABOVE_NAMES_MAX, Grid, Row, is_blank, named_columns
from marginstream.formats.tables.layout import Layout
from marginstream.formats.tables.sheet_markup import SheetMarkup, inspect_sheets

UNPACKED_BYTES_MAX = 1_000_000_000
# A spreadsheet keeps 15 digits of a number, so a larger one may have been rounded.
_ROUNDED_FROM = 10**15


def is_workbook(content: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def read_workbook(content: bytes, name: str, layout: Layout, warn: Report) -> Grid:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > UNPACKED_BYTES_MAX:
        raise InputError(f"unpacks to more than {UNPACKED_BYTES_MAX:,} bytes", name)
    # calamine puts no bound on what it unpacks, so each part first goes through the checks on archives.
    for member in members(io.BytesIO(content), name):
        deque(member.chunks(), maxlen=0)
    try:
        markup = inspect_sheets(archive, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        heads = {title: list(islice(_rows(book, title, markup[title]), ROWS_ABOVE_NAMES_MAX)) for title in titles}
        chosen = _choose_sheet(heads, name, layout, warn)
        rows = list(_rows(book, chosen, markup[chosen]))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
        raise InputError(f"is a damaged workbook ({str(error)[:200]})", name) from None
    if refusal := markup[chosen].uncomputed_formula:
        raise refusal
    return Grid(rows, name, layout, warn, decimal_comma=False)


def _choose_sheet(heads: dict[str, list[Row]], name: str, layout: Layout, warn: Report) -> str:
    """Picks the sheet whose first rows name the columns. If none does, the first is read, to say what it lacks."""
    filled = [title for title, head in heads.items() if head]
    fitting = [
        title for title in filled if any(not layout.lacks(named_columns(layout, row)) for _, row in heads[title])
    ]
    if len(fitting) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, fitting))} all have the columns; keep one, or join them", name
        )
    for title in filled:
        if fitting and title not in fitting:
            warn(f"{name}: the sheet {title!r} lacks the columns, and is ignored")
    return (fitting or filled or list(heads))[0]


def _rows(book: CalamineWorkbook, title: str, markup: SheetMarkup) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(title, load_merged_cells=False)
    rows: Sequence[Sequence[object]] = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    for line, values in enumerate(rows, 1):
        if values.count("") == len(values):
            continue
        cells = [_text(value, markup.padded_widths.get((line, column), 0)) for column, value in enumerate(values, 1)]
        while cells and not cells[-1]:
            cells.pop()
        if not is_blank(cells):
            yield line, cells


def _text(value: object, padded_width: int) -> str:
    """Returns a cell as it would be written in a CSV file."""
    if isinstance(value, CellError):
        return value.value
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= _ROUNDED_FROM:
        return f"{value:.14E}"
    return format(Decimal(f"{value:.15g}"), "f").zfill(padded_width)
