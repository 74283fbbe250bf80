"""Writes an export as CSV, or as an .xlsx workbook in which names stay text."""

import asyncio
import codecs
import io
import tempfile
from decimal import Decimal

from xlsxwriter import Workbook

from marginstream.desk.web.exports import Export
from marginstream.desk.web.refusals import Refused
from marginstream.desk.web.whole_book import paced
from marginstream.formats.results.writers import csv_lines, plain

# A sheet has this many rows below its titles.
SHEET_ROWS_MAX = 1_048_575
# A spreadsheet keeps this many digits of a number, so a longer amount is written as text.
_DIGITS_MAX = 15


def csv_file(export: Export) -> bytes:
    # Excel garbles Japanese unless the file starts with a byte-order mark.
    return codecs.BOM_UTF8 + b"".join(csv_lines(export.rows()))


class Workbooks:
    """Writes workbooks in between other requests, and refuses a second while one is being written."""

    def __init__(self) -> None:
        self._writing = asyncio.Lock()

    async def write(self, export: Export) -> bytes:
        if (count := len(export.records)) > SHEET_ROWS_MAX:
            raise Refused(422, f"a sheet holds {SHEET_ROWS_MAX:,} rows, not {count:,}. Select fewer, or export CSV")
        if self._writing.locked():
            raise Refused(503, "another workbook is being written", {"Retry-After": "5"})
        async with self._writing:
            # The rows go to a file there, so that a large workbook takes little memory.
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                return await _write(export, folder)


async def _write(export: Export, folder: str) -> bytes:
    file = io.BytesIO()
    book = Workbook(file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True})
    sheet = book.add_worksheet(export.name)
    text, whole = book.add_format({"num_format": "@"}), book.add_format({"num_format": "#,##0"})
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, len(export.columns) - 1, 18)
    try:
        async for row, cells in paced(enumerate(export.rows())):
            for column, cell in enumerate(cells):
                if isinstance(cell, int | Decimal) and len(Decimal(cell).as_tuple().digits) <= _DIGITS_MAX:
                    sheet.write_number(row, column, cell, whole if cell == int(cell) else None)
                elif (written := plain(cell)).startswith("<r>") and written.endswith("</r>"):
                    # XlsxWriter would take this for XML of its own, unless it comes in pieces.
                    sheet.write_rich_string(row, column, written[0], written[1], written[2:], text)
                elif written:
                    sheet.write_string(row, column, written, text)
    except BaseException:
        sheet.row_data_fh.close()
        raise
    await asyncio.to_thread(book.close)
    return file.getvalue()
