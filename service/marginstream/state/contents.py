"""What one partition of the state topic adds up to, record by record, but for its accounts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import msgspec

from marginstream.book.listings import Listing
from marginstream.book.nanoseconds import replace_from
from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.state.framing import Framing
from marginstream.state.records import (
    ACCOUNT,
    JOURNAL,
    LISTINGS,
    TRADES,
    Checkpoint,
    JournalOf,
    ListingsRecord,
    TradesRecord,
)

DELETED = f"records have been deleted from the state topic. {START_AGAIN}"

_decode_listings = msgspec.msgpack.Decoder(ListingsRecord).decode
_decode_trades = msgspec.msgpack.Decoder(TradesRecord).decode


class Contents(ABC):
    """True only at the end of a transaction, and only once the reader has reached the live end of the topic.

    Until then a journal may speak of an account or a segment that is missing. That part is passed over: compaction
    has taken the earlier record because a later one, which holds the journal's effect, is still to come.
    """

    def __init__(self, partition_count: int, *, with_trades: bool = True) -> None:
        self.framing = Framing(partition_count)
        self.checkpoint = Checkpoint()
        self.listings: dict[str, dict[int, Listing]] = {}
        self.segments: dict[int, TradesRecord] = {}
        # Of the journals that are still there, by sequence.
        self.journal_bytes: dict[int, int] = {}
        self._with_trades = with_trades

    def apply(self, key: bytes, value: bytes | None) -> None:
        """A journal is the last record of its transaction."""
        body, kind = self.framing.join(key, value), key[:1]
        if body is None:
            if value is None and kind == JOURNAL:
                self.journal_bytes.pop(int(key[1:]), None)
            elif value is None and kind == TRADES:
                self.segments.pop(int(key[1:]), None)
            return
        try:
            if kind == ACCOUNT:
                self._apply_account(body)
            elif kind == JOURNAL:
                self._apply_journal_body(body)
                self.journal_bytes[self.checkpoint.sequence] = len(body)
            elif kind == LISTINGS:
                listings = _decode_listings(body)
                self.listings.pop(listings.house, None)
                self._apply_listings(listings)
            elif kind == TRADES and self._with_trades:
                self._apply_trades(_decode_trades(body))
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise FatalError(f"the state record {key!r} is damaged: {error}. {START_AGAIN}") from None

    def apply_all(self, records: Iterable[tuple[bytes, bytes | None]]) -> None:
        for key, value in records:
            self.apply(key, value)

    def check_whole(self) -> None:
        checkpoint = self.checkpoint
        journals = range(checkpoint.folded + 1, checkpoint.sequence + 1)
        segments = range(checkpoint.first_segment, checkpoint.last_segment + 1) if checkpoint.sequence else ()
        if (
            self.framing.broken
            or any(len(self.listings.get(house, ())) != count for house, count in checkpoint.listing_counts.items())
            or any(sequence not in self.journal_bytes for sequence in journals)
            or (self._with_trades and any(number not in self.segments for number in segments))
        ):
            raise FatalError(DELETED)

    @abstractmethod
    def _apply_account(self, body: bytes) -> None: ...

    @abstractmethod
    def _apply_journal_body(self, body: bytes) -> None:
        """It must call `_apply_common`."""

    def _apply_common(self, journal: JournalOf[Any, Any]) -> None:
        for listings in journal.listings:
            self._apply_listings(listings)
        for trades in journal.trades if self._with_trades else ():
            self._apply_trades(trades)
        self.checkpoint = journal.checkpoint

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
            replace_from(segment.nanoseconds, trades.start, trades.nanoseconds)
