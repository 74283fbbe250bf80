"""Breaks SPAN results down by combined commodity."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import msgspec

from marginstream.formats.positions.model import Account, PositionFile
from marginstream.formats.results.layout import BY_COMMODITY
from marginstream.formats.results.table import ResultRow, ResultTable, key_of, terms_of
from marginstream.messages import Status, default_type_of, identifier_of
from marginstream.methods import Entry, Kind, quantities_of
from marginstream.methods.span import SpanSet


def commodity_table(file: PositionFile, totals: ResultTable, parameters: SpanSet) -> ResultTable:
    """Gives a row for each combined commodity, in its own currency. Accounts have their status from `totals`."""
    rows = [
        row for account in file.accounts for row in _rows(account, key_of(account) in totals.incomplete, parameters)
    ]
    return ResultTable(totals.header, BY_COMMODITY, rows, totals.incomplete)


def _rows(account: Account, incomplete: bool, parameters: SpanSet) -> Iterator[ResultRow]:
    for silo, entries in _entries_by_silo(account, parameters).items():
        for margin in parameters.by_commodity(silo, entries, terms_of(account)):
            components = msgspec.structs.astuple(margin.span)
            cells = (margin.commodity, margin.scenario, *components[:5], margin.risk, *components[5:])
            status: Status = "incomplete" if incomplete else "complete"
            yield ResultRow(account, parameters.silos[silo], margin.currency, cells, status)


def _entries_by_silo(account: Account, parameters: SpanSet) -> dict[int, list[Entry]]:
    totals: Counter[tuple[int, Kind]] = Counter()
    default_type = default_type_of(account.positions, account.account_type)
    for position in account.positions:
        row = parameters.find(identifier_of(position.instrument))
        if row >= 0:
            for kind, quantity in quantities_of(position, default_type):
                totals[row, Kind(kind)] += quantity
    entries = defaultdict(list)
    for (row, kind), quantity in totals.items():
        if quantity:
            entries[parameters.silo_of(row)].append(Entry(row, kind, quantity))
    return entries
