"""Replaces old changelog entries by a checkpoint, so that a restore reads no more than a few times what is live."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import msgspec

from marginstream.book import Book
from marginstream.book.accounts import REMOVED
from marginstream.book.deduplication.segments import Segment
from marginstream.state.accounts import record_of
from marginstream.state.framing import Framing, Record
from marginstream.state.records import (
    ACCOUNT,
    CHANGELOG,
    INSTRUMENTS,
    TRADES,
    ChangelogEntry,
    InstrumentsRecord,
    TradesRecord,
)

_encode = msgspec.msgpack.Encoder().encode


def trades_record(segment: Segment, start: int = 0) -> TradesRecord:
    return TradesRecord(segment.number, segment.opened, start, *segment.tail(start))


@dataclass
class Backlog:
    """What the changelog entries since the last checkpoint began have touched, and how large those entries are."""

    accounts: set[int] = field(default_factory=set)
    houses: set[str] = field(default_factory=set)
    segments: set[int] = field(default_factory=set)
    size_bytes: int = 0

    def note(self, entry: ChangelogEntry) -> None:
        self.houses.update(record.house for record in entry.instruments)
        self.segments.update(record.segment for record in entry.trades)
        self.accounts.update(entry.positions[::3], entry.forgotten, entry.funds, entry.orders)
        self.accounts.update(header.number for header in entry.headers)
        self.accounts.update(number for number, _, _ in entry.revised)


class Checkpointer:
    """Writes a checkpoint a little in each transaction, so that it never holds up the stream, then deletes the entries.

    The changelog may grow to a few times the size of the last checkpoint, so each change pays a constant share.
    """

    entries_max = 4096
    changelog_bytes_min = 2 * 2**20
    changelog_bytes_per_checkpoint_byte = 6
    step_bytes_min = 8 * 1024
    deletions_per_step = 128

    def __init__(self, book: Book, framing: Framing, backlog: Backlog, deleted_to: int, last_bytes: int) -> None:
        # The changelog entries up to this sequence number have been deleted.
        self.deleted_to = deleted_to
        self._book = book
        self._framing = framing
        self._backlog = backlog
        # Of the latest checkpoint: the last entry that it replaces, its size so far, and what it has still to write.
        self._covers_to = deleted_to
        self._size_bytes = last_bytes
        self._unwritten: Iterator[tuple[bytes, bytes]] = iter(())

    @property
    def is_running(self) -> bool:
        return self.deleted_to < self._covers_to

    def step(self, sequence: int, size_bytes: int) -> list[Record]:
        """Returns the next records of the running checkpoint, of about this size, for the transaction `sequence`."""
        records: list[Record] = []
        stop_at = self._size_bytes + max(self.step_bytes_min, size_bytes)
        for key, body in self._unwritten:
            records += self._framing.split(key, body, sequence)
            self._size_bytes += len(body)
            if self._size_bytes >= stop_at:
                return records
        for _ in range(min(self._covers_to - self.deleted_to, self.deletions_per_step)):
            self.deleted_to += 1
            records += self._framing.delete(b"%b%d" % (CHANGELOG, self.deleted_to))
        return records

    def note(self, entry: ChangelogEntry, size_bytes: int) -> None:
        """Takes note of an entry that has been written, and starts a checkpoint if one is due."""
        self._backlog.note(entry)
        self._backlog.size_bytes += size_bytes
        bytes_max = max(self.changelog_bytes_min, self.changelog_bytes_per_checkpoint_byte * self._size_bytes)
        is_due = self._backlog.size_bytes > bytes_max or entry.summary.sequence - self.deleted_to >= self.entries_max
        if is_due and not self.is_running:
            self._unwritten, self._backlog = self._records(self._backlog), Backlog()
            self._covers_to, self._size_bytes = entry.summary.sequence, 0

    def _records(self, backlog: Backlog) -> Iterator[tuple[bytes, bytes]]:
        """Encodes each record only when it is asked for, so that it shows the book as that transaction leaves it."""
        book = self._book
        for name in sorted(backlog.houses):
            instruments = InstrumentsRecord(name, dict(book.houses[name].instruments.records))
            yield INSTRUMENTS + name.encode(), _encode(instruments)
        for number in backlog.accounts:
            if (account := book.accounts[number]) is not REMOVED:
                yield b"%b%d" % (ACCOUNT, number), _encode(record_of(book, account))
        for number in sorted(backlog.segments):
            if segment := book.window.log.segments.get(number):
                yield b"%b%d" % (TRADES, number), _encode(trades_record(segment))
