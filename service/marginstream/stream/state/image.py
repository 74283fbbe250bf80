"""What one partition of the state topic adds up to, record by record."""

from collections.abc import Iterable

import msgspec

from marginstream.book.listings import Listing
from marginstream.stream.halt import START_AGAIN, Halt
from marginstream.stream.state.framing import Framing
from marginstream.stream.state.records import (
    ACCOUNT,
    JOURNAL,
    LISTINGS,
    TRADES,
    AccountRecord,
    Checkpoint,
    Journal,
    ListingsRecord,
    TradesRecord,
)

_decode_account = msgspec.msgpack.Decoder(AccountRecord).decode
_decode_journal = msgspec.msgpack.Decoder(Journal).decode
_decode_listings = msgspec.msgpack.Decoder(ListingsRecord).decode
_decode_trades = msgspec.msgpack.Decoder(TradesRecord).decode


class Image:
    """True only at the end of a transaction, and only once the reader has reached the live end of the topic.

    Until then a journal may speak of an account or a segment that is missing. That part is passed over: compaction
    has taken the earlier record because a later one, which holds the journal's effect, is still to come.
    """

    def __init__(self, partition_count: int, *, with_trades: bool = True) -> None:
        self.framing = Framing(partition_count)
        self.checkpoint = Checkpoint()
        self.accounts: dict[int, AccountRecord] = {}
        self.listings: dict[str, dict[int, Listing]] = {}
        self.segments: dict[int, TradesRecord] = {}
        # What the journals that are still there have touched, and their sizes by sequence.
        self.unfolded: set[int] = set()
        self.unfolded_segment: int | None = None
        self.journal_bytes: dict[int, int] = {}
        self.folded_bytes = 0
        self._with_trades = with_trades

    def apply(self, key: bytes, value: bytes | None) -> Journal | None:
        """Returns the journal, if the record is one. A journal is the last record of its transaction."""
        body, kind = self.framing.join(key, value), key[:1]
        if body is None:
            if value is None and kind == JOURNAL:
                self.journal_bytes.pop(int(key[1:]), None)
            elif value is None and kind == TRADES:
                self.segments.pop(int(key[1:]), None)
            return None
        try:
            if kind == ACCOUNT:
                account = _decode_account(body)
                self.accounts[account.head.number] = account
                self.folded_bytes += len(body)
            elif kind == JOURNAL:
                journal = _decode_journal(body)
                self._apply_journal(journal)
                self.journal_bytes[journal.checkpoint.sequence] = len(body)
                return journal
            elif kind == LISTINGS:
                listings = _decode_listings(body)
                self.listings.pop(listings.house, None)
                self._apply_listings(listings)
            elif kind == TRADES and self._with_trades:
                self._apply_trades(_decode_trades(body))
        except msgspec.DecodeError as error:
            raise Halt(f"the state record {key!r} is damaged: {error}. {START_AGAIN}") from None
        return None

    def apply_all(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        for key, value in records:
            self.apply(key, value)

    def check_whole(self) -> None:
        checkpoint = self.checkpoint
        journals = range(checkpoint.folded + 1, checkpoint.sequence + 1)
        segments = range(checkpoint.first_segment, checkpoint.last_segment + 1) if checkpoint.sequence else ()
        if (
            self.framing.broken
            or len(self.accounts) != checkpoint.account_count
            or any(len(self.listings.get(house, ())) != count for house, count in checkpoint.listing_counts.items())
            or any(sequence not in self.journal_bytes for sequence in journals)
            or (self._with_trades and any(number not in self.segments for number in segments))
        ):
            raise Halt(f"records have been deleted from the state topic. {START_AGAIN}")

    def _apply_journal(self, journal: Journal) -> None:
        accounts = self.accounts
        for listings in journal.listings:
            self._apply_listings(listings)
        for head in journal.heads:
            if head.number in accounts:
                accounts[head.number].head = head
            else:
                accounts[head.number] = AccountRecord(head, {})
        flat = iter(journal.positions)
        for number, key, quantity in zip(flat, flat, flat, strict=True):
            if (account := accounts.get(number)) is None:
                continue
            if quantity:
                account.positions[key] = quantity
            else:
                account.positions.pop(key, None)
        if self._with_trades:
            self._apply_memory(journal)
        self.checkpoint = journal.checkpoint

    def _apply_memory(self, journal: Journal) -> None:
        for number, time in journal.forgotten.items():
            if number in self.accounts:
                self.accounts[number].forgotten = time
        for number, trade_id, revised in journal.revised:
            if (account := self.accounts.get(number)) is None:
                continue
            if account.revised is None:
                account.revised = {}
            if revised is None:
                account.revised.pop(trade_id, None)
            else:
                account.revised[trade_id] = revised
        for trades in journal.trades:
            self._apply_trades(trades)
            if self.unfolded_segment is None:
                self.unfolded_segment = trades.segment
        self.unfolded.update(journal.positions[::3], journal.forgotten)
        self.unfolded.update((head.number for head in journal.heads), (number for number, _, _ in journal.revised))

    def _apply_listings(self, record: ListingsRecord) -> None:
        listings = self.listings.setdefault(record.house, {})
        for number, listing in record.listings.items():
            if listing is None:
                listings.pop(number, None)
            else:
                listings[number] = listing

    def _apply_trades(self, trades: TradesRecord) -> None:
        if not trades.start:
            self.segments[trades.segment] = trades
        elif (segment := self.segments.get(trades.segment)) and trades.start <= len(segment.data):
            segment.data[trades.start :] = trades.data
