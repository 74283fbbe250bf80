"""The output formats of `calc`."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path

from marginstream.cli.output.console import say
from marginstream.cli.output.text_table import section, text_table
from marginstream.formats.results.accounts import AccountFigures
from marginstream.formats.results.layout import BALANCES, COMMODITY, REQUIREMENT
from marginstream.formats.results.table import ResultTable, label
from marginstream.messages import MarginResult, encode_lines

_RESULTS_PER_CHUNK = 2000
_TITLES = {
    "VaRMargin": "VaR margin",
    "Add_onCharge": "Add-on",
    "SAM": "SAM",
    "Ref_NetOptionValue": "Option value",
    COMMODITY: "Commodity",
    "Scenario": "Scenario",
    "ScanRisk": "Scan",
    "IntraCharge": "Intra",
    "DeliveryCharge": "Delivery",
    "InterCredit": "Credit",
    "ShortOptionMinimum": "Minimum",
    "SpanRisk": "Risk",
    "NetOptionValue": "Option value",
    "Maintenance": "Maintenance",
    "Initial": "Initial",
    REQUIREMENT: "Requirement",
    BALANCES[-1]: "Excess/deficit",
}


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    JSONL = "jsonl"

    @property
    def suffix(self) -> str:
        return ".txt" if self is Format.TABLE else f".{self}"


def format_for(path: Path | None, is_terminal: bool) -> Format:
    if path is None:
        return Format.TABLE if is_terminal else Format.CSV
    return next((kind for kind in Format if kind.suffix == path.suffix.lower()), Format.CSV)


def json_lines(results: Sequence[MarginResult | AccountFigures]) -> Iterator[bytes]:
    for start in range(0, len(results), _RESULTS_PER_CHUNK):
        yield encode_lines(results[start : start + _RESULTS_PER_CHUNK])


def tables_text(*tables: ResultTable) -> Iterator[bytes]:
    for index, table in enumerate(tables):
        if index:
            yield b"\n"
        shown = [column for column in _TITLES if column in table.columns]
        places = [table.columns.index(column) for column in shown]
        titles = ["Firm", "Account", "Customer", "Silo", "Currency", *map(_TITLES.__getitem__, shown)]
        rows = (
            (
                *(row.account.firm, row.account.account, row.account.customer, row.silo, row.currency),
                *(row.cells[place] for place in places),
                "" if row.status == "complete" else row.status,
                ", ".join(row.assumed or ()),
            )
            for row in table.rows
        )
        yield from text_table([*titles, "Status", "Assumed"], rows)


def accounts_text(accounts: Sequence[AccountFigures]) -> Iterator[bytes]:
    amounts = (
        "House requirement",
        "Cash",
        "Securities",
        "P&L",
        "Option change",
        "Equity",
        "Collateral",
        "Excess",
        "Call",
        "Option loss ignored",
    )
    rows = (
        (
            *(one.firm, one.account, one.customer, one.currency, *one.amounts(), one.modelled or None),
            *(one.standing if one.standing != "ok" else "", one.status if one.status != "complete" else ""),
        )
        for one in accounts
    )
    titles = ["Firm", "Account", "Customer", "Currency", *amounts, "Modelled", "Standing", "Status"]
    return section("Accounts", titles, rows)


def report_unvalued(accounts: Sequence[AccountFigures]) -> None:
    lines = [f"valuation not complete: {label((a.firm, a.account, a.customer))}: {a.reason}" for a in accounts]
    say("\n".join([*lines, f"valuations not complete: {len(lines):,}"]))


def report_incomplete(table: ResultTable, *, left_out: bool) -> None:
    """Names every account that is not complete, since a result file has no other trace of them."""
    verdict = "no row for" if left_out else "not complete:"
    lines = [f"{verdict} {label(key)}: {why}" for key, why in table.incomplete.items()]
    say("\n".join([*lines, f"accounts {'left out' if left_out else 'not complete'}: {len(lines):,}"]))
