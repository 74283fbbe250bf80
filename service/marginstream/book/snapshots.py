"""Margins whole accounts once, for commands that work on files."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from marginstream.book.book import Book
from marginstream.errors import InputError
from marginstream.messages import AccountId, MarginResult, Refusal, Snapshot
from marginstream.methods import Version

POSITIONS_AT_A_TIME = 20_000


def margin_snapshots(version: Version, snapshots: Iterable[Snapshot], now: datetime) -> Iterator[list[MarginResult]]:
    """The results of one snapshot an account, in the order given and some thousands at a time."""
    book = Book(every_house=version, cache_bytes_max=0)
    places: dict[AccountId, int] = {}
    size = 0
    for snapshot in snapshots:
        try:
            book.apply(snapshot)
        except Refusal as refusal:
            raise InputError(f"account {snapshot.account_id().key().decode()}: {refusal.detail}") from None
        places.setdefault(snapshot.account_id(), len(places))
        size += 1 + len(snapshot.positions)
        if size >= POSITIONS_AT_A_TIME:
            yield _drain(book, places, now)
            size = 0
    if size:
        yield _drain(book, places, now)


def _drain(book: Book, places: dict[AccountId, int], now: datetime) -> list[MarginResult]:
    results = sorted(book.report(now).results, key=lambda result: places[result.account_id()])
    book.unsaved.clear()
    places.clear()
    return results
