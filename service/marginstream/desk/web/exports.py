"""Lays out the lists that can be exported as rows of cells. `export_files.py` writes them as CSV or .xlsx."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any, NamedTuple

from msgspec.structs import asdict

from marginstream.desk.api.accounts import AccountBreak, AccountSummary
from marginstream.desk.api.as_of import AsOf
from marginstream.desk.view.calls import SelectedCalls, largest_calls
from marginstream.desk.view.price_status import CLOSE_NOTICES
from marginstream.formats.results.table import Cell
from marginstream.messages import AccountId, in_words
from marginstream.messages.money import decimals_of

_FIELDS = AccountSummary.__struct_fields__
# The columns about equity come last, so that a sheet which was built before there were any finds the others in place.
_ACCOUNT_COLUMNS = (*_FIELDS[: _FIELDS.index("marked")], "as_of", "notices", *_FIELDS[_FIELDS.index("marked") :])
_CALL_COLUMNS = (
    *AccountId._fields,
    *("business_date", "state", "due", "currency", "amount", "outstanding", "to_pay", "status", "reason"),
    *("time", "equity", "owed", "margin_shortfall", "cash_shortfall", "freed", "parameters", "updated"),
    *("as_of", "notices"),
)


_ROUNDED_DOWN = ("equity", "total_pnl", "excess", "ignored_option_loss", "collateral", "headroom")


class Export(NamedTuple):
    """A list to export. `fields_of` turns each of its `records` into the values of one row, by column."""

    name: str
    as_of: AsOf
    columns: Sequence[str]
    records: Sequence[Any]
    fields_of: Callable[[Any], Mapping[str, Any]] = dict

    def rows(self) -> Iterator[Iterable[Cell]]:
        # A saved file loses its HTTP headers, so every row says how current it is.
        notices = "; ".join(notice.text for notice in self.as_of.notices)
        how_current = {"as_of": self.as_of.figures_time, "notices": notices}
        yield self.columns
        for record in self.records:
            yield map(_cell, map({**self.fields_of(record), **how_current}.get, self.columns))


def accounts_export(accounts: Sequence[AccountSummary], as_of: AsOf) -> Export:
    return Export("accounts", as_of, _ACCOUNT_COLUMNS, accounts, _as_on_the_page)


def _as_on_the_page(summary: AccountSummary) -> Mapping[str, Any]:
    """Rounds as `format.js` does. Use is rounded away from 100%, so it is 1 only if margin equals collateral."""
    fields = asdict(summary)
    if summary.use is not None:
        thousandths = Decimal(f"{summary.use * 1000:.15g}")
        fields["use"] = thousandths.to_integral_value(ROUND_CEILING if summary.use > 1 else ROUND_FLOOR) / 1000
    if summary.marked and summary.currency:
        places = decimals_of(summary.currency)
        for field in _ROUNDED_DOWN:
            if isinstance(value := fields[field], Decimal):
                fields[field] = value.scaleb(places).to_integral_value(ROUND_FLOOR).scaleb(-places)
    return fields


def calls_export(selected: SelectedCalls, as_of: AsOf) -> Export:
    """An account's calls overlap, so `to_pay` has what is outstanding on only one of them, and can be added up."""
    largest = {id(call) for own in selected.by_account for call in largest_calls(own).values()}
    calls = [asdict(call) | {"to_pay": call.outstanding if id(call) in largest else 0} for call in selected.in_order()]
    unvalued = [asdict(account) | {"state": "unvalued", "status": "incomplete"} for account in selected.unvalued]
    # Without these rows, the file for a close that has made no calls yet would say that nobody is called.
    pending = [{"state": "pending", "reason": one.text} for one in as_of.notices if one.kind in CLOSE_NOTICES]
    return Export("calls", as_of, _CALL_COLUMNS, [*pending, *calls, *unvalued])


def breaks_export(breaks: Iterable[AccountBreak], as_of: AsOf) -> Export:
    rows = [
        asdict(one) | {"instrument": in_words(one.instrument), "description": in_words(one.description or "")}
        for one in sorted(breaks, key=lambda one: (one.house, one.firm, one.account, one.customer))
    ]
    return Export("breaks", as_of, (*AccountBreak.__struct_fields__, "as_of", "notices"), rows)


def _cell(value: Cell | datetime) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, datetime) else value
