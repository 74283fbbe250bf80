"""Reads from a workbook's XML the three things that calamine does not report.

- calamine reads a formula that was never computed as an empty cell, which would silently drop a quantity.
- It ignores number formats, so an account that is shown as 007 would become account 7.
- It allocates a sheet's whole rectangle, so one stray cell far from the table can exhaust the process's memory.
"""

import posixpath
import re
from collections.abc import Iterator
from functools import cache
from typing import IO, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from marginstream.errors import InputError
from marginstream.formats.tables.layout import COLUMNS_MAX

ROWS_MAX = 1_048_576
# calamine takes 32 bytes for each cell of the rectangle. A full sheet reaches the limit on size before this one.
CELLS_MAX = 40_000_000


class SheetMarkup(NamedTuple):
    # The number of digits that a format such as 00000 shows, by line and column. Both count from 1.
    padded_widths: dict[tuple[int, int], int]
    # The error to raise if this sheet is the one that is read.
    uncomputed_formula: InputError | None


def inspect_sheets(archive: ZipFile, name: str) -> dict[str, SheetMarkup]:
    """Returns the markup of each sheet by its title, and refuses a sheet that is too large to load."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): posixpath.join("/xl", link.attrib["Target"]).lstrip("/") for link in links}
    widths = _widths_by_style(archive)
    sheets = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet"):
        link_id = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
        with archive.open(paths[link_id]) as part:
            sheets[sheet.attrib["name"]] = _inspect(part, widths, name)
    return sheets


def _widths_by_style(archive: ZipFile) -> dict[str | None, int]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {own.get("numFmtId"): own.get("formatCode", "") for own in styles.iterfind("{*}numFmts/{*}numFmt")}
    used = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(index): len(code) for index, code in enumerate(used) if re.fullmatch("0+", code)}


def _inspect(part: IO[bytes], widths: dict[str | None, int], name: str) -> SheetMarkup:
    padded_widths, uncomputed = {}, None
    last_line = last_column = 0
    for line, column, cell in _cells(part):
        last_line, last_column = max(last_line, line), max(last_column, column)
        if line > ROWS_MAX:
            raise InputError(f"has more than {ROWS_MAX:,} rows", name)
        if column > COLUMNS_MAX:
            raise InputError(f"has more than {COLUMNS_MAX:,} columns", name, line)
        if last_line * last_column > CELLS_MAX:
            raise InputError(f"spans more than {CELLS_MAX:,} cells; clear those outside the table", name, line)
        if width := widths.get(cell.get("s")):
            padded_widths[line, column] = width
        namespace = cell.tag.removesuffix("c")
        # A formula whose result is empty text has the type "str".
        is_blank = not cell.findtext(f"{namespace}v") and cell.get("t") not in ("str", "inlineStr")
        if is_blank and not uncomputed and cell.find(f"{namespace}f") is not None:
            cause = "the formula has no saved value; open the workbook in a spreadsheet and save it"
            uncomputed = InputError(cause, name, line, f"cell {cell.get('r', column)}")
    return SheetMarkup(padded_widths, uncomputed)


def _cells(part: IO[bytes]) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Yields the line, the column and the element of each cell that has content."""
    row = column = 0
    for event, element in ElementTree.iterparse(part, ("start", "end")):
        # A row or a cell that does not give its place follows the one before it.
        match event, element.tag.rpartition("}")[2]:
            case "start", "row":
                row, column = int(element.get("r", row + 1)), 0
            case "end", "row":
                element.clear()
            case "end", "c":
                reference = element.get("r", "")
                letters = reference.rstrip("0123456789")
                column = _column_number(letters) or column + 1
                if len(element):
                    yield int(reference.removeprefix(letters) or row), column, element


@cache
def _column_number(letters: str) -> int:
    """Converts A to 1 and AA to 27. No letters give 0."""
    if not re.fullmatch("[A-Za-z]{0,3}", letters):
        raise ValueError("a cell has no valid reference")
    return sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(reversed(letters.upper())))
