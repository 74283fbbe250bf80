"""Writes accounts as a position file in JSCC's layout."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from marginstream.formats.positions.columns import ACCOUNT, CODE, DESCRIPTION, GROSS, HEADER, KEY, NAKED, NET
from marginstream.formats.positions.model import AccountKey
from marginstream.formats.results.table import Cell
from marginstream.formats.results.writers import csv_lines
from marginstream.messages import Contract
from marginstream.methods import DEFAULT_TERMS, Kind, Terms

_COLUMNS = (*ACCOUNT, NET, *NAKED, "ClearingOrganizationID", "ExchangeID", *DESCRIPTION, CODE)


class PositionRow(NamedTuple):
    """An account's quantities of one instrument, which has a code, a description or both."""

    account: AccountKey
    terms: Terms
    code: str | None
    contract: Contract | None
    quantities: Mapping[Kind, int]


def position_csv(rows: Iterable[PositionRow], business_date: str, *, verbatim: bool = False) -> Iterator[bytes]:
    """The file has columns that JSCC's layout lacks only where that cannot say what an account holds."""
    records = list(map(_record, rows))
    columns = [*_COLUMNS, *(one for one in (*GROSS, "account_type") if any(one in record for record in records))]
    header = [business_date if column == "BusinessDate" else "" for column in HEADER]
    cells = (map(record.get, columns) for record in records)
    return csv_lines(chain([HEADER, header, columns], cells), verbatim=verbatim)


def _record(row: PositionRow) -> dict[str, Cell]:
    net, *gross = (row.quantities.get(kind, 0) for kind in (Kind.NET, Kind.LONG, Kind.SHORT))
    record: dict[str, Cell] = {NET: net, CODE: row.code, "Currency": row.terms.currency}
    record |= zip(KEY, row.account, strict=True)
    record |= zip((*DESCRIPTION, "ExchangeID"), row.contract or (), strict=False)
    # JSCC's gross columns are not margined beside a net quantity, whereas on the stream both count.
    record |= {column: lots for column, lots in zip(GROSS if net else NAKED, gross, strict=True) if lots}
    if row.terms.account_type != DEFAULT_TERMS.account_type:
        record["account_type"] = row.terms.account_type
    return record
