"""The account list for a spreadsheet."""

import codecs
from collections.abc import Iterable, Iterator

from marginstream.desk.api.accounts import AccountSummary
from marginstream.desk.api.as_of import AsOf
from marginstream.formats.results.table import Cell
from marginstream.formats.results.writers import csv_lines

# A saved file has no headers, so every row says what it reflects.
COLUMNS = (*AccountSummary.__struct_fields__, "as_of", "notices")


def accounts_csv(accounts: Iterable[AccountSummary], as_of: AsOf) -> bytes:
    """With a byte-order mark, without which Excel garbles Japanese."""
    return codecs.BOM_UTF8 + b"".join(csv_lines(_rows(accounts, as_of)))


def _rows(accounts: Iterable[AccountSummary], as_of: AsOf) -> Iterator[Iterable[Cell]]:
    time, notices = as_of.time.isoformat(), "; ".join(notice.text for notice in as_of.notices)
    yield COLUMNS
    for one in accounts:
        yield (
            *(one.house, one.firm, one.account, one.customer, one.standing, one.status, one.reason, one.currency),
            *(one.requirement, one.house_requirement, one.collateral, one.headroom),
            None if one.use is None else f"{one.use:.4f}",
            one.time.isoformat() if one.time else None,
            *(one.parameters, time, notices),
        )
