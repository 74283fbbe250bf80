"""The figures of a whole account, and their place among the rows of a result file, which are by silo."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from marginstream.formats.positions.model import AccountKey, PositionFile, key_of
from marginstream.formats.results.table import ResultRow, ResultTable
from marginstream.messages import Amount, Standing, ValuationStatus

# The field that each column holds.
COLUMNS = {
    "HouseRequirement": "owed",
    "Cash": "cash",
    "Securities": "securities",
    "PnL": "pnl",
    "OptionChange": "option_change",
    "Equity": "equity",
    "Collateral": "collateral",
    "Excess": "excess",
    "Call": "call",
    "IgnoredOptionLoss": "ignored_option_loss",
}


class AccountFigures(Struct, tag="account", tag_field="type", gc=False):
    """The fields mean what a valuation's do. An account that has plain collateral has no equity and no call."""

    firm: str
    account: str
    customer: str
    currency: str | None
    status: ValuationStatus
    reason: str | None
    owed: Amount
    standing: Standing | None = None
    cash: Amount | None = None
    securities: Amount | None = None
    pnl: Amount | None = None
    option_change: Amount | None = None
    equity: Amount | None = None
    collateral: Amount | None = None
    excess: Amount | None = None
    call: Amount | None = None
    modelled: int = 0
    # This is None unless some is ignored.
    ignored_option_loss: Amount | None = None

    def amounts(self) -> tuple[Amount | None, ...]:
        return tuple(getattr(self, field) for field in COLUMNS.values())


def with_accounts(table: ResultTable, file: PositionFile, figures: Sequence[AccountFigures]) -> ResultTable:
    """Adds the columns, and fills them on each account's first row only, so that they can be summed.

    These layouts cannot say that a figure is doubtful, so such an account has blanks.
    """
    own: dict[AccountKey, list[ResultRow]] = {}
    for row in table.rows:
        own.setdefault(key_of(row.account), []).append(row)
    rows, blanks = [], (None,) * len(COLUMNS)
    for account, one in zip(file.accounts, figures, strict=True):
        first, *others = own.get(key_of(account)) or [
            ResultRow(account, "", one.currency, (None,) * len(table.columns))
        ]
        if first.currency != one.currency:
            # A combined commodity's row is in its own currency.
            first, others = ResultRow(account, "", one.currency, (None,) * len(table.columns)), [first, *others]
        rows.append(replace(first, cells=first.cells + (one.amounts() if one.status == "complete" else blanks)))
        rows += (replace(row, cells=row.cells + blanks) for row in others)
    return replace(table, columns=(*table.columns, *COLUMNS), rows=rows)
