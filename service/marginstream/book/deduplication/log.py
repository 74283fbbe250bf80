"""The trade log: every original trade in the deduplication window, in order of arrival."""

from collections.abc import Iterator, Sequence
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from marginstream.book.accounts import Account
from marginstream.book.deduplication.index import POINTER_BITS, TradeIndex
from marginstream.book.deduplication.segments import PLACE_BITS, PLACE_MASK, Segment
from marginstream.book.records import Fill
from marginstream.messages.times import NEVER, Stamp

# A segment is closed when it is full, or has been open for this share of the window.
SEGMENTS_PER_WINDOW = 96


class TradeLog:
    """A trade is kept for `retention` microseconds after it arrived, and for at most one segment's span more."""

    def __init__(self, retention: int) -> None:
        self.retention = retention
        self._span = max(1, retention // SEGMENTS_PER_WINDOW)
        self._index = TradeIndex()
        self.restore([Segment(0, NEVER)], NEVER)

    def restore(self, segments: Sequence[Segment], clock: int) -> None:
        """Takes over consecutive segments. Their trades cannot be found until `index_all` has run."""
        self.segments = {segment.number: segment for segment in segments}
        self.first, self.last = segments[0].number, segments[-1].number
        # The latest arrival so far. The log goes by this, so that a replay forgets just what the first run forgot.
        self.clock = clock
        self._index.first_pointer = self.first << PLACE_BITS

    def index_all(self) -> None:
        def hashes_and_pointers(segment: Segment) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
            pointers, headers = segment.headers()
            return headers["hash"].copy(), pointers

        self._index.load(map(hashes_and_pointers, self.segments.values()))

    def advance(self, arrival: int) -> list[Segment]:
        """Moves the clock on, and returns the segments that have now left the window."""
        self.clock = arrival
        if arrival >= self.segments[self.last].opened + self._span:
            self._start_segment()
        expired = []
        while self.first < self.last and arrival >= self.segments[self.first].opened + self._span + self.retention:
            expired.append(self.segments.pop(self.first))
            self.first += 1
            self._index.first_pointer = self.first << PLACE_BITS
        return expired

    def find(self, account: Account, trade_id: str) -> Fill | None:
        wanted = trade_id.encode()
        for pointer in self._index.find(crc32(account.key + wanted)):
            owner, found, fill, _ = self.segments[pointer >> PLACE_BITS].read(pointer & PLACE_MASK)
            if owner == account.number and found == wanted:
                return fill
        return None

    def add(self, account: Account, trade_id: str, fill: Fill) -> None:
        """Adds a trade whose id is new to the account."""
        encoded = trade_id.encode()
        hashed, segment = crc32(account.key + encoded), self.segments[self.last]
        while (pointer := segment.append(hashed, account.number, encoded, fill, account.newest_trade)) is None:
            segment = self._start_segment()
        account.newest_trade = pointer
        self._index.add(hashed, pointer)
        if fill.time > segment.latest:
            segment.latest = fill.time

    def trades_after(self, account: Account, stamp: Stamp) -> Iterator[tuple[str, Fill, int]]:
        """Yields the id, fill and segment of each of the account's trades with a later stamp, latest arrival first."""
        pointer = account.newest_trade
        while (segment := self.segments.get(pointer >> PLACE_BITS)) and segment.latest >= stamp[0]:
            _, trade_id, fill, pointer = segment.read(pointer & PLACE_MASK)
            if fill.stamp > stamp:
                yield trade_id.decode(), fill, segment.number

    def _start_segment(self) -> Segment:
        segment = Segment(self.last + 1, self.clock, latest=self.segments[self.last].latest)
        if segment.number >> (POINTER_BITS - PLACE_BITS):
            raise OverflowError("the trade log has used up its segment numbers; `marginstream repartition` resets them")
        self.segments[segment.number], self.last = segment, segment.number
        return segment
