"""Writes the lists of accounts, calls and breaks as CSV, for a spreadsheet."""

import codecs
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from msgspec.structs import asdict

from marginstream.desk.api.accounts import AccountBreak, AccountSummary
from marginstream.desk.api.as_of import AsOf
from marginstream.desk.view.calls import SelectedCalls, largest_calls
from marginstream.desk.view.price_status import CLOSE_NOTICES
from marginstream.formats.results.table import Cell
from marginstream.formats.results.writers import csv_lines
from marginstream.messages import AccountId, in_words

_FIELDS = AccountSummary.__struct_fields__
# The columns about equity come last, so that a sheet which was built before there were any finds the others in place.
_ACCOUNT_COLUMNS = (*_FIELDS[: _FIELDS.index("marked")], "as_of", "notices", *_FIELDS[_FIELDS.index("marked") :])
_CALL_COLUMNS = (
    *AccountId._fields,
    *("business_date", "state", "due", "currency", "amount", "outstanding", "to_pay", "status", "reason"),
    *("time", "equity", "owed", "margin_shortfall", "cash_shortfall", "freed", "parameters", "updated"),
    *("as_of", "notices"),
)


def accounts_csv(accounts: Iterable[AccountSummary], as_of: AsOf) -> bytes:
    rows = (asdict(one) | {"use": None if one.use is None else f"{one.use:.4f}"} for one in accounts)
    return _csv(_ACCOUNT_COLUMNS, rows, as_of)


def calls_csv(selected: SelectedCalls, as_of: AsOf) -> bytes:
    """An account's calls overlap, so `to_pay` has what is outstanding on only one of them, and can be added up."""
    largest = {id(call) for own in selected.by_account for call in largest_calls(own).values()}
    calls = [asdict(call) | {"to_pay": call.outstanding if id(call) in largest else 0} for call in selected.in_order()]
    unvalued = [asdict(account) | {"state": "unvalued", "status": "incomplete"} for account in selected.unvalued]
    # Without these rows, the file for a close that has made no calls yet would say that nobody is called.
    pending = [{"state": "pending", "reason": one.text} for one in as_of.notices if one.kind in CLOSE_NOTICES]
    return _csv(_CALL_COLUMNS, [*pending, *calls, *unvalued], as_of)


def breaks_csv(breaks: Iterable[AccountBreak], as_of: AsOf) -> bytes:
    rows = (
        asdict(one) | {"instrument": in_words(one.instrument), "description": in_words(one.description or "")}
        for one in sorted(breaks, key=lambda one: (one.house, one.firm, one.account, one.customer))
    )
    return _csv((*AccountBreak.__struct_fields__, "as_of", "notices"), rows, as_of)


def _csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]], as_of: AsOf) -> bytes:
    # A saved file loses its HTTP headers, so every row says how current it is.
    how_current = {"as_of": as_of.time.isoformat(), "notices": "; ".join(notice.text for notice in as_of.notices)}

    def lines() -> Iterator[Iterable[Cell]]:
        yield columns
        for row in rows:
            yield map(_cell, map({**row, **how_current}.get, columns))

    # Excel garbles Japanese unless the file starts with a byte-order mark.
    return codecs.BOM_UTF8 + b"".join(csv_lines(lines()))


def _cell(value: Cell | datetime) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, datetime) else value
