"""Writes what has changed in a book as a journal, and folds the journals a little at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from marginstream.book import Book
from marginstream.book.nanoseconds import place_of
from marginstream.calculation_code import calculation_digest
from marginstream.native.packed import Packed
from marginstream.state.account_writing import heads_of, records_of
from marginstream.state.framing import Framing, Record
from marginstream.state.lost_changes import LostChanges
from marginstream.state.records import (
    JOURNAL,
    LISTINGS,
    ONE_LOT,
    TRADES,
    Checkpoint,
    ListingsRecord,
    OneLotRecord,
    RawJournal,
    TradesRecord,
    Used,
)

_encode = msgspec.msgpack.Encoder().encode
# Roughly, in an account's record.
_ACCOUNT_BYTES, _ENTRY_BYTES = 64, 6


@dataclass
class Backlog:
    """What the journals since the start of the last fold have touched, and their size."""

    # By number; it may be longer than the book.
    accounts: NDArray[np.bool_]
    houses: set[str]
    first_segment: int
    journal_bytes: int = 0


class Saver:
    """Journals may grow to a few times what the last fold wrote, so a change pays a constant share of the folds."""

    journals_max = 4096
    journal_bytes_min = 2 * 2**20
    journal_bytes_per_folded_byte = 6
    fold_step_bytes_min = 32 * 1024
    deletions_per_step = 128

    def __init__(
        self, book: Book, checkpoint: Checkpoint, framing: Framing, backlog: Backlog, folded_bytes: int
    ) -> None:
        self.checkpoint = checkpoint
        self.lost_changes = LostChanges(book, checkpoint)
        self._book = book
        self._framing = framing
        log = book.memory.log
        self._saved_to = (log.last, log.size_of(log.last))
        self._backlog = backlog
        self._folded_bytes = folded_bytes
        self._fold: Iterator[Packed] | None = None
        self._folding_to = checkpoint.folded
        # Of the transaction that is being made.
        self._sequence = self._step_bytes = 0
        self._skipped = {house: used.skipped for house, used in checkpoint.used.items()}
        self._unsaved_one_lots: dict[str, OneLotRecord] = {}

    def note_set(self, house: str, one_lots: OneLotRecord, skipped: tuple[int, ...]) -> None:
        """Takes what later workers must know of a set that the book has been given, for the next save."""
        self._skipped[house] = skipped
        self._unsaved_one_lots.pop(house, None)
        used = self.checkpoint.used.get(house)
        if used is None or (used.version, used.calculation) != (one_lots.version, calculation_digest()):
            self._unsaved_one_lots[house] = one_lots

    @property
    def folding(self) -> bool:
        return self.checkpoint.folded < self._folding_to

    def save(self, next_offset: int, rejected_events: tuple[int, ...] = ()) -> Packed:
        """The state records of one transaction, to be made after the book's report."""
        before, log = self.checkpoint, self._book.memory.log
        self._sequence, folded = before.sequence + 1, before.folded
        journal = self._journal()
        grown = sum(len(trades.data) for trades in journal.trades) + 2 * len(journal.positions)
        self._step_bytes = max(self.fold_step_bytes_min, grown)
        folds = self._fold_on()
        records: list[Record] = []
        while self._unsaved_one_lots:
            house, one_lots = self._unsaved_one_lots.popitem()
            records += self._framing.split(ONE_LOT + house.encode(), _encode(one_lots), self._sequence)
        for segment in range(before.first_segment, log.first):
            records += self._framing.delete(b"%b%d" % (TRADES, segment))
        if self._fold is None:
            folded = min(self._folding_to, folded + self.deletions_per_step)
            for old in range(before.folded + 1, folded + 1):
                records += self._framing.delete(b"%b%d" % (JOURNAL, old))
        self.lost_changes.note_snapshots()
        used = {
            name: Used(*house.used, house.remargining, calculation_digest(), self._skipped.get(name, ()))
            for name, house in self._book.houses.items()
            if house.used and house.version is not None
        }
        journal.checkpoint = self.checkpoint = Checkpoint(
            sequence=self._sequence,
            folded=folded,
            next_offset=next_offset,
            last_offset=self._book.offset,
            account_count=len(self._book.accounts),
            clock=log.clock,
            first_segment=log.first,
            last_segment=log.last,
            # A house that has been given no version since the restore stands as it was stored.
            used=before.used | used,
            rejected_events=rejected_events,
            listing_counts={name: len(house.listings) for name, house in self._book.houses.items() if house.listings},
            topic_ids=before.topic_ids,
            lost_change=self.lost_changes.latest,
            snapshots_from=self.lost_changes.snapshots_from,
            names_migrated=not self._book.misnamed,
            empty_until=self.lost_changes.empty_until,
        )
        body = _encode(journal)
        records += self._framing.split(b"%b%d" % (JOURNAL, self._sequence), body, self._sequence)
        self._book.unsaved.clear()
        self._backlog.journal_bytes += len(body)
        allowed = max(self.journal_bytes_min, self.journal_bytes_per_folded_byte * self._folded_bytes)
        if not self.folding and (self._backlog.journal_bytes > allowed or self._sequence - folded >= self.journals_max):
            self._start_fold()
        return Packed.joined([*folds, Packed.of(records)])

    def _journal(self) -> RawJournal:
        book, unsaved, log, backlog = self._book, self._book.unsaved, self._book.memory.log, self._backlog
        listings = []
        for name, house in book.houses.items():
            if changed := house.listings.unsaved:
                listings.append(ListingsRecord(name, {number: house.listings.entries[number] for number in changed}))
                changed.clear()
                backlog.houses.add(name)
        saved_segment, saved_bytes = self._saved_to
        trades = [
            self._trades(number, saved_bytes if number == saved_segment else 0)
            for number in range(max(saved_segment, log.first), log.last + 1)
        ]
        self._saved_to = (log.last, log.size_of(log.last))
        revised = [(n, trade, (book.accounts[n].revised or {}).get(trade)) for n, trade in unsaved.revised]
        heads, positions = unsaved.heads(), unsaved.positions()
        if len(backlog.accounts) < len(book.accounts):
            backlog.accounts = np.pad(backlog.accounts, (0, len(book.accounts)))
        backlog.accounts[positions[:, 0]] = True
        if others := [*heads, *unsaved.forgot, *(number for number, _ in unsaved.revised)]:
            backlog.accounts[others] = True
        return RawJournal(
            self.checkpoint,
            listings,
            heads_of(book, heads),
            msgspec.Raw(_encode(positions.ravel().tolist())),
            {number: book.accounts[number].forgotten for number in unsaved.forgot},
            revised,
            trades,
        )

    def _trades(self, number: int, start: int) -> TradesRecord:
        log = self._book.memory.log
        segment = log.segments[number]
        data = segment.data[start : log.size_of(number)]
        return TradesRecord(number, segment.opened, start, data, segment.nanoseconds[place_of(start) :])

    def _start_fold(self) -> None:
        backlog, last = self._backlog, self._book.memory.log.last
        segments = range(backlog.first_segment, last + 1)
        self._fold = self._folded_records(backlog.houses, backlog.accounts.nonzero()[0].copy(), segments)
        self._folding_to, self._folded_bytes = self.checkpoint.sequence, 0
        self._backlog = Backlog(np.zeros_like(backlog.accounts), set(), last)

    def _fold_on(self) -> list[Packed]:
        found = []
        for records in self._fold or ():
            found.append(records)
            self._step_bytes -= len(records.data)
            if self._step_bytes <= 0:
                return found
        self._fold = None
        return found

    def _folded_records(self, houses: set[str], accounts: NDArray[np.int64], segments: range) -> Iterator[Packed]:
        """Each is encoded when it is asked for, so it is as the book stands in the transaction that writes it."""
        book, log, framing = self._book, self._book.memory.log, self._framing
        for name in houses:
            entries = book.houses[name].listings.entries
            body = _encode(ListingsRecord(name, {n: listing for n, listing in enumerate(entries) if listing}))
            self._folded_bytes += len(body)
            yield Packed.of(framing.split(LISTINGS + name.encode(), body, self._sequence))
        while len(accounts):
            sizes = _ACCOUNT_BYTES + _ENTRY_BYTES * book.accounts.entry_counts(
                accounts[: self._step_bytes // _ACCOUNT_BYTES]
            )
            count = 1 + int(sizes.cumsum().searchsorted(self._step_bytes))
            records = records_of(book, accounts[:count], framing.header(self._sequence, 1))
            self._folded_bytes += len(records.data)
            accounts = accounts[count:]
            yield framing.split_large(records, self._sequence)
        for number in segments:
            if number >= log.first:
                body = _encode(self._trades(number, 0))
                yield Packed.of(framing.split(b"%b%d" % (TRADES, number), body, self._sequence))
