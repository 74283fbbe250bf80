"""Makes the state records of each transaction."""

from copy import copy
from itertools import chain

import msgspec

from marginstream.book import Book
from marginstream.book.orders.records import AccountOrders
from marginstream.book.records import Closing
from marginstream.calculation_code import calculation_digest
from marginstream.native.packed import Packed
from marginstream.state.accounts import header_of
from marginstream.state.checkpoints import Backlog, Checkpointer, trades_record
from marginstream.state.framing import Framing
from marginstream.state.funds import funds_record
from marginstream.state.lost_changes import LostChanges
from marginstream.state.records import (
    ACCOUNT,
    CHANGELOG,
    FORMAT,
    ONE_LOT,
    TRADES,
    ChangelogEntry,
    InstrumentsRecord,
    OneLotRecord,
    StateSummary,
    TradesRecord,
    Used,
)

_encode = msgspec.msgpack.Encoder().encode


def _changed_orders(orders: AccountOrders | None, ids: set[str]) -> AccountOrders | None:
    return orders and msgspec.structs.replace(orders, records={one: orders.records.get(one) for one in ids})


class Saver:
    """`restore` makes one, even for a partition that has no state yet."""

    def __init__(
        self, book: Book, summary: StateSummary, framing: Framing, backlog: Backlog, checkpoint_bytes: int
    ) -> None:
        # The summary of the last save.
        self.summary = summary
        # The worker replaces this, and the next save stores it.
        self.progress = summary.progress
        self.lost_changes = LostChanges(book, summary)
        self._book = book
        self._framing = framing
        self._checkpointer = Checkpointer(book, framing, backlog, summary.checkpointed, checkpoint_bytes)
        self._trades_saved_to = self._end_of_trade_log()
        self._skipped = {house: used.skipped for house, used in summary.used.items()}
        self._unsaved_one_lots: dict[str, OneLotRecord] = {}

    @property
    def is_checkpointing(self) -> bool:
        return self._checkpointer.is_running

    @property
    def has_unsaved(self) -> bool:
        """Whether prices, closes or time have changed anything that is stored. A change of the input always does."""
        book, summary = self._book, self.summary
        has_moved_on = self.progress != summary.progress or self._closings() != summary.closings
        return has_moved_on or bool(book.unsaved.headers or book.unsaved.funds or book.unsaved.orders)

    def note_set(self, house: str, one_lots: OneLotRecord, skipped: tuple[int, ...]) -> None:
        """Takes what later workers must know of a parameter set that the book has been given, for the next save."""
        self._skipped[house] = skipped
        self._unsaved_one_lots.pop(house, None)
        used = self.summary.used.get(house)
        if used is None or (used.version, used.calculation) != (one_lots.version, calculation_digest()):
            self._unsaved_one_lots[house] = one_lots

    def save(self, next_offset: int, rejected_events: tuple[int, ...] = ()) -> Packed:
        """Returns the state records of one transaction. It must be called after the book's report."""
        book, sequence = self._book, self.summary.sequence + 1
        entry = self._changelog_entry()
        if self._framing.format < FORMAT and (
            book.unsaved.has_orders
            or entry.removed
            or any(house.closed for house in book.houses.values())
            or any(book.accounts[number].is_marked for number in entry.funds)
        ):
            self._framing.format = FORMAT
        # A checkpoint goes on at about the rate at which the changelog grows, so that it ends before the next is due.
        growth_bytes = sum(len(trades.data) for trades in entry.trades) + 2 * len(entry.positions)
        growth_bytes += 16 * len(entry.funds) + 64 * len(entry.orders)
        records = self._checkpointer.step(sequence, growth_bytes)
        while self._unsaved_one_lots:
            house, one_lots = self._unsaved_one_lots.popitem()
            records += self._framing.split(ONE_LOT + house.encode(), _encode(one_lots), sequence)
        for forgotten in range(self.summary.first_segment, book.window.log.first):
            records += self._framing.delete(b"%b%d" % (TRADES, forgotten))
        for number in entry.removed:
            records += self._framing.delete(b"%b%d" % (ACCOUNT, number))

        self.lost_changes.note_snapshots(chain(book.unsaved.headers, entry.removed))
        entry.summary = self.summary = self._next_summary(next_offset, rejected_events)
        body = _encode(entry)
        records += self._framing.split(b"%b%d" % (CHANGELOG, sequence), body, sequence)
        self._checkpointer.note(entry, len(body))
        book.unsaved.clear()
        return Packed.of(records)

    def _changelog_entry(self) -> ChangelogEntry:
        accounts, unsaved = self._book.accounts, self._book.unsaved
        return ChangelogEntry(
            summary=self.summary,
            instruments=self._changed_instruments(),
            headers=[header_of(accounts[number]) for number in sorted(unsaved.headers)],
            positions=unsaved.positions,
            forgotten={number: accounts[number].forgotten for number in unsaved.forgotten},
            revised=[(number, name, (accounts[number].revised or {}).get(name)) for number, name in unsaved.revised],
            trades=self._new_trades(),
            funds={number: funds_record(accounts[number].funds) for number in unsaved.funds},
            orders={number: _changed_orders(accounts[number].orders, ids) for number, ids in unsaved.orders.items()},
            removed=sorted(unsaved.removed),
        )

    def _changed_instruments(self) -> list[InstrumentsRecord]:
        records = []
        for name, house in self._book.houses.items():
            if changed := house.instruments.unsaved:
                records.append(InstrumentsRecord(name, {one: house.instruments.records.get(one) for one in changed}))
                changed.clear()
        return records

    def _new_trades(self) -> list[TradesRecord]:
        log, (saved_segment, saved_bytes) = self._book.window.log, self._trades_saved_to
        self._trades_saved_to = self._end_of_trade_log()
        return [
            trades_record(log.segments[number], saved_bytes if number == saved_segment else 0)
            for number in range(max(saved_segment, log.first), log.last + 1)
        ]

    def _end_of_trade_log(self) -> tuple[int, int]:
        log = self._book.window.log
        return log.last, len(log.segments[log.last].data)

    def _closings(self) -> dict[str, Closing]:
        return {name: copy(house.calls.closing) for name, house in self._book.houses.items() if house.calls.closing}

    def _next_summary(self, next_offset: int, rejected_events: tuple[int, ...]) -> StateSummary:
        book, before, houses = self._book, self.summary, self._book.houses.items()
        used = {
            name: Used(*house.last_used, house.is_remargining, calculation_digest(), self._skipped.get(name, ()))
            for name, house in houses
            if house.last_used and house.version is not None
        }
        return StateSummary(
            sequence=before.sequence + 1,
            checkpointed=self._checkpointer.deleted_to,
            next_offset=next_offset,
            last_offset=book.offset,
            account_count=len(book.accounts),
            clock=book.window.log.clock,
            first_segment=book.window.log.first,
            last_segment=book.window.log.last,
            # A clearing house that has been given no version since the restore stays as it was stored.
            used=before.used | used,
            rejected_events=rejected_events,
            instrument_counts={name: count for name, house in houses if (count := len(house.instruments.records))},
            topic_ids=before.topic_ids,
            lost_change=self.lost_changes.latest,
            snapshots_from=self.lost_changes.snapshots_from,
            names_migrated=not book.has_unannounced_renames,
            empty_until=self.lost_changes.empty_until,
            keeps_funds=True,
            closings=self._closings(),
            progress=self.progress,
            removed_count=before.removed_count + len(book.unsaved.removed),
            histories={name: house.history for name, house in houses},
        )
