"""Writes the list of accounts as CSV, for a spreadsheet."""

import codecs
from collections.abc import Iterable, Iterator

from msgspec.structs import asdict

from marginstream.desk.api.accounts import AccountSummary
from marginstream.desk.api.as_of import AsOf
from marginstream.formats.results.table import Cell
from marginstream.formats.results.writers import csv_lines


def accounts_csv(accounts: Iterable[AccountSummary], as_of: AsOf) -> bytes:
    # Excel garbles Japanese unless the file starts with a byte-order mark.
    return codecs.BOM_UTF8 + b"".join(csv_lines(_rows(accounts, as_of)))


def _rows(accounts: Iterable[AccountSummary], as_of: AsOf) -> Iterator[Iterable[Cell]]:
    # A saved file loses its HTTP headers, so every row says how current it is.
    time, notices = as_of.time.isoformat(), "; ".join(notice.text for notice in as_of.notices)
    yield (*AccountSummary.__struct_fields__, "as_of", "notices")
    for summary in accounts:
        cells = asdict(summary)
        cells["use"] = None if summary.use is None else f"{summary.use:.4f}"
        cells["time"] = summary.time.isoformat() if summary.time else None
        yield (*cells.values(), time, notices)
