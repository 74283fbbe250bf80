"""Collects the positions of the workers' accounts, for `marginstream export`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from marginstream.admin.held_positions import held_by, why_unknown_at
from marginstream.admin.live_books import live_books
from marginstream.book import Book
from marginstream.book.accounts import Account
from marginstream.formats.positions.model import AccountKey
from marginstream.formats.positions.writer import PositionRow
from marginstream.kafka.cluster import Cluster
from marginstream.messages.times import Stamp
from marginstream.methods import Kind


@dataclass
class Export:
    rows: list[PositionRow] = field(default_factory=list)
    # These include the firms whose accounts are all flat, and so have no rows.
    firms: set[str] = field(default_factory=set)
    # How many of the accounts with rows are marked.
    marked_count: int = 0
    # Why the rows of an account may not give its margin.
    doubts: list[tuple[AccountKey, str]] = field(default_factory=list)


async def export_positions(cluster: Cluster, house: str, firms: set[str], cutoff: Stamp | None) -> Export:
    """With no `firms`, it takes those of the whole clearing house."""
    export = Export()
    async for live in live_books(cluster):
        for account in live.book.house(house).accounts:
            key = account.id[1:]
            if firms and key[0] not in firms:
                continue
            rows = list(_rows(live.book, account, cutoff))
            export.rows += rows
            export.firms.add(key[0])
            export.marked_count += bool(rows) and account.is_marked
            export.doubts += ((key, doubt) for doubt in _doubts(account, rows, cutoff) if doubt)
            if not account.is_closed and account.cutoff[0] < live.snapshots_needed_from:
                export.doubts.append((key, "a change that named no account has been rejected since its last snapshot"))
    export.rows.sort(key=lambda row: (row.account, row.contract or (), row.code or ""))
    export.doubts.sort()
    return export


def _rows(book: Book, account: Account, cutoff: Stamp | None) -> Iterator[PositionRow]:
    instruments, key = book.houses[account.house].instruments, account.id[1:]
    for number, quantities in held_by(book, account, cutoff).items():
        record = instruments.record(number)
        code = next((one for one in record.identifiers if isinstance(one, str)), None)
        contract = None if isinstance(record.identifier, str) else record.identifier
        yield PositionRow(key, account.terms, code or (contract and contract.code) or None, contract, quantities)


def _doubts(account: Account, rows: list[PositionRow], cutoff: Stamp | None) -> Iterator[str | None]:
    yield account.reason_text
    yield why_unknown_at(account, cutoff) if cutoff else None
    if rows and (not account.terms.long_option_value or any(max(row.quantities) > Kind.SHORT for row in rows)):
        yield "its margin depends on something for which a position file has no column"
    if any(quantity < 0 for row in rows for kind, quantity in row.quantities.items() if kind != Kind.NET):
        yield "it has a gross quantity below 0, for which the file will be refused when it is read"
