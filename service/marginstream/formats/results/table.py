"""Lays margin results out as the rows of a result file."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import msgspec

from marginstream.formats.positions.model import Account, PositionFile
from marginstream.formats.results import layout
from marginstream.messages import Amount, MarginResult, Status, in_words
from marginstream.methods import DEFAULT_TERMS, ParameterSet, Terms

Cell = Amount | str | None
AccountKey = tuple[str, str, str]


class ResultRow(msgspec.Struct, gc=False):
    account: Account
    silo: str
    currency: str | None
    # There is one cell for each of the table's columns.
    cells: tuple[Cell, ...]
    status: Status = "complete"
    assumed: tuple[str, ...] | None = None


class ResultTable(msgspec.Struct):
    header: Mapping[str, str]
    # These are the columns that follow Silo.
    columns: Sequence[str]
    rows: Sequence[ResultRow]
    # This gives the reason for each account that is not complete. A layout with no status column must leave its rows
    # out.
    incomplete: Mapping[AccountKey, str]

    def complete_rows(self) -> Iterable[ResultRow]:
        return (row for row in self.rows if key_of(row.account) not in self.incomplete)


def key_of(named: Account | MarginResult) -> AccountKey:
    return named.firm, named.account, named.customer


def label(key: AccountKey) -> str:
    firm, account, customer = key
    return f"firm {firm}, account {account}" + (f", customer {customer}" if customer else "")


def terms_of(account: Account) -> Terms:
    return Terms(account.account_type, account.long_option_value, account.currency)


def is_span(parameters: ParameterSet) -> bool:
    return parameters.flat(DEFAULT_TERMS).span is not None


def result_table(
    file: PositionFile, results: Iterable[MarginResult], parameters: ParameterSet, warn: Callable[[str], None]
) -> ResultTable:
    """Builds the table, with its rows in the order of the file's accounts."""
    by_account: dict[AccountKey, list[MarginResult]] = defaultdict(list)
    for result in results:
        by_account[key_of(result)].append(result)
    incomplete = {key: why for key, own in by_account.items() if (why := _reasons(own))}
    header = {**file.header, "BusinessDate": parameters.business_date}
    if not is_span(parameters):
        rows = [
            _row(account, result, _var_cells(result))
            for account in file.accounts
            for result in by_account.get(key_of(account), ())
        ]
        return ResultTable(header, tuple(layout.VAR), rows, incomplete)
    # An omnibus account's balances stand against its sub-accounts' requirements too.
    with_customers: dict[AccountKey, list[MarginResult]] = defaultdict(list)
    for (firm, name, _), own in by_account.items():
        with_customers[firm, name, ""].extend(own)
    rows = []
    for account in file.accounts:
        own = by_account.get(key_of(account), [])
        span_rows = _span_rows(account, own, with_customers.get(key_of(account), own), parameters)
        if account.balances and span_rows[0].cells[-1] is None and key_of(account) not in incomplete:
            cause = "its requirements, with its sub-accounts', are not all complete and in one currency"
            warn(f"no excess or deficit for {label(key_of(account))}: {cause}")
        rows += span_rows
    return ResultTable(header, layout.SPAN, rows, incomplete)


def _reasons(results: Sequence[MarginResult]) -> str:
    # An unresolved account's results share one reason, and the last of them has the instruments to go with it.
    reasons = {result.reason: _reason(result) for result in results if result.status != "complete"}
    return "; ".join(reasons.values())


def _reason(result: MarginResult) -> str:
    if result.status == "failed":
        return f"{result.silo} failed: {result.reason}"
    if not result.unpriced:
        return result.reason or result.status
    names = [in_words(instrument) for instrument in result.unpriced[:5]]
    more = (result.unpriced_count or 0) - len(names)
    return f"{result.reason}: {', '.join(names)}" + (f" and {more:,} more" if more > 0 else "")


def _row(account: Account, result: MarginResult, cells: tuple[Cell, ...]) -> ResultRow:
    return ResultRow(account, result.silo, result.currency, cells, result.status, result.assumed)


def _var_cells(result: MarginResult) -> tuple[Cell, ...]:
    if (var := result.var) is None:
        return (None,) * len(layout.VAR)
    return var.margin, var.add_on, result.requirement, var.signed_margin, var.net_option_value, var.risk, var.sam


def _span_rows(
    account: Account, own: Sequence[MarginResult], covered: Sequence[MarginResult], parameters: ParameterSet
) -> list[ResultRow]:
    blank: tuple[Cell, ...] = (None,) * len(layout.SPAN)
    rows = []
    for result in own:
        cells = (*msgspec.structs.astuple(result.span), result.requirement) if result.span else ()
        rows.append(_row(account, result, cells + blank[len(cells) :]))
    if (balances := account.balances) is None:
        return rows
    if not rows:
        # An account with no position of its own can still be in deficit.
        currency = covered[0].currency if covered else None
        currency = account.currency or currency or parameters.flat(terms_of(account)).currency
        rows.append(ResultRow(account, "", currency, (0,) * len(layout.SPAN)))
    first = rows[0]
    excess = None
    if all(result.status == "complete" and result.currency == first.currency for result in covered):
        excess = balances.total() - sum(result.requirement or 0 for result in covered)
    # The balances go on one row only, so that the columns can be summed.
    first.cells = (*first.cells[: -len(layout.BALANCES)], *msgspec.structs.astuple(balances), excess)
    return rows
