"""Margins whole accounts once, for the commands that work on files."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from marginstream.book.book import Book
from marginstream.errors import InputError
from marginstream.messages import AccountId, MarginResult, Refusal, Snapshot
from marginstream.messages.times import microseconds
from marginstream.methods import Version

POSITIONS_AT_A_TIME = 20_000


def margin_snapshots(version: Version, snapshots: Iterable[Snapshot], now: datetime) -> Iterator[list[MarginResult]]:
    """Takes one snapshot for each account, and yields their results in the same order, some thousands at a time."""
    book = Book(every_house=version, cache_bytes_max=0)
    order: dict[AccountId, int] = {}
    size = 0
    for snapshot in snapshots:
        try:
            book.apply(snapshot, (microseconds(snapshot.time), 0))
        except Refusal as refusal:
            name = AccountId(snapshot.house, snapshot.firm, snapshot.account, snapshot.customer)
            raise InputError(f"account {name.key().decode()}: {refusal.detail}") from None
        order.setdefault(snapshot.account_id(), len(order))
        size += 1 + len(snapshot.positions)
        if size >= POSITIONS_AT_A_TIME:
            yield _results(book, order, now)
            order, size = {}, 0
    if size:
        yield _results(book, order, now)


def _results(book: Book, order: dict[AccountId, int], now: datetime) -> list[MarginResult]:
    results = sorted(book.report(now).results, key=lambda result: order[result.account_id()])
    book.unsaved.clear()
    return results
