"""The original trades that a book remembers: packed in order of arrival, and found by account and id.

A trade takes some 55 bytes and its id, where Python objects in a dict would take four times that. The log is a run of
segments, each forgotten whole. Its index is in shards, so that growing one never holds up the stream.
"""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field

from marginstream.book.accounts import Account
from marginstream.book.facts import Fill, stamp_of
from marginstream.book.nanoseconds import nanoseconds_at, set_nanoseconds
from marginstream.book.store import trades
from marginstream.book.store.layout import NEVER, NONE, LogRow, Shard
from marginstream.book.store.store import Store
from marginstream.book.store.tables import Table, allocate, width_of
from marginstream.book.store.trades import HEADER, HEADER_BYTES, SEGMENT_BITS, SHARD_COUNT, trade_hash
from marginstream.native.machine import address_of

SEGMENT_BYTES = 1 << SEGMENT_BITS
SEGMENTS_PER_WINDOW = 96
_SLOTS_MIN = 32


class DamagedLog(ValueError):
    pass


class Segment(Struct, gc=False):
    opened: int
    # The last segment's is as long as it may become.
    data: bytearray
    nanoseconds: bytearray = field(default_factory=bytearray)
    # Once it is closed: the latest stamp of a trade in it or an earlier one.
    latest: int = NEVER

    @property
    def address(self) -> int:
        return address_of(np.frombuffer(self.data, np.uint8))


class TradeLog:
    def __init__(self, window: int, store: Store) -> None:
        self.window = window
        self._span = max(1, window // SEGMENTS_PER_WINDOW)
        self._store = store
        self._addresses = Table()
        self._shards = Table(width_of(Shard))
        self._shards.fill(SHARD_COUNT, 0)
        self._row, store.row.log = allocate(LogRow, segments=self._addresses.address, shards=self._shards.address)
        self.restore({0: Segment(NEVER, bytearray())}, NEVER)

    @property
    def first(self) -> int:
        return self._row.first

    @property
    def last(self) -> int:
        return self._row.last

    @property
    def clock(self) -> int:
        return self._row.clock

    def size_of(self, segment: int) -> int:
        return self._row.used if segment == self.last else len(self.segments[segment].data)

    def restore(self, segments: dict[int, Segment], clock: int) -> None:
        """Takes over a run of segments, once every account has been added."""
        row, store = self._row, self._store.address
        self.segments = segments
        row.first, row.last, row.clock, row.latest = min(segments), max(segments), clock, NEVER
        row.base = (row.first << SEGMENT_BITS) - 1
        self._open_last()
        self._addresses.clear()
        counts = np.zeros(SHARD_COUNT, np.int64)
        for number in range(row.first, row.last + 1):
            self._addresses.append(address := segments[number].address)
            if self.size_of(number) and not trades.count_by_shard(store, address, self.size_of(number), counts):
                raise DamagedLog(f"segment {number} of the remembered trades is damaged")
        sizes = np.maximum(_SLOTS_MIN, counts * 2)
        self._slots = [np.zeros(size, np.int64) for size in sizes.tolist()]
        self._shards.rows().T[:] = list(map(address_of, self._slots)), sizes, sizes * 3 // 4
        for number in range(row.first, row.last + 1):
            if self.size_of(number):
                trades.index_segment(store, number, self.size_of(number))
            segments[number].latest = row.latest
        self._set_turn()

    def advance(self, arrival: int) -> list[int]:
        """Moves the clock on, forgets what is past the window, and returns the numbers of the accounts that forgot."""
        row = self._row
        row.clock = arrival
        if arrival < row.turns_at:
            return []
        if arrival >= self.segments[row.last].opened + self._span:
            self._start_segment()
        accounts: set[int] = set()
        first = row.first
        while row.first < row.last and arrival >= self._forgets_at():
            segment = self.segments.pop(row.first)
            owners = np.empty(len(segment.data) // HEADER_BYTES, np.int64)
            count = trades.forget(self._store.address, segment.address, len(segment.data), owners)
            accounts.update(owners[:count].tolist())
            row.first += 1
        kept = len(self.segments)
        self._addresses.rows()[:kept] = self._addresses.rows()[row.first - first :]
        self._addresses.head.count = kept
        self._set_turn()
        return sorted(accounts)

    def find(self, account: Account, trade_id: bytes) -> Fill | None:
        pointer = trades.find_trade(self._store.row.log, account.number, trade_hash(account.key, trade_id), trade_id)
        return None if pointer == NONE else self._read(pointer)[1]

    def add(self, account: Account, trade_id: bytes, fill: Fill) -> None:
        """One that `find` does not."""
        hashed, store = trade_hash(account.key, trade_id), self._store.address
        while not trades.try_remember(store, account.number, hashed, trade_id, fill.time, fill.key, fill.quantity):
            if self._row.used + HEADER_BYTES + len(trade_id) > self._row.capacity:
                self._start_segment()
            else:
                self._rebuild(hashed % SHARD_COUNT)
        if fill.nanoseconds:
            set_nanoseconds(
                self.segments[self.last].nanoseconds, account.newest % (1 << SEGMENT_BITS), fill.nanoseconds
            )

    def after(self, account: Account, stamp: int) -> Iterator[tuple[str, Fill]]:
        """The account's trades that are stamped later than `stamp`, by id."""
        pointer, row = account.newest, self._row
        while (segment := pointer >> SEGMENT_BITS) >= row.first:
            if stamp_of(row.latest if segment == row.last else self.segments[segment].latest, 499) <= stamp:
                return
            trade_id, found, pointer = self._read(pointer)
            if found.stamp > stamp:
                yield trade_id.decode(), found

    def _read(self, pointer: int) -> tuple[bytearray, Fill, int]:
        segment, at = divmod(pointer, 1 << SEGMENT_BITS)
        data = self.segments[segment].data
        _, _, key, time, quantity, previous, length = HEADER.unpack_from(data, at)
        fill = Fill(time, key, quantity, nanoseconds_at(self.segments[segment].nanoseconds, at))
        return data[at + HEADER_BYTES : at + HEADER_BYTES + length], fill, previous

    def _forgets_at(self) -> int:
        return self.segments[self.first].opened + self._span + self.window

    def _set_turn(self) -> None:
        turns_at = self.segments[self.last].opened + self._span
        self._row.turns_at = min(turns_at, self._forgets_at(), -NEVER)

    def _open_last(self) -> None:
        row, data = self._row, self.segments[self.last].data
        row.used = len(data)
        data += bytes(max(0, SEGMENT_BYTES - len(data)))
        row.capacity = len(data)

    def _start_segment(self) -> None:
        row, closed = self._row, self.segments[self.last]
        closed.data, closed.latest = closed.data[: row.used], row.latest
        self._addresses.cells[row.last - row.first] = closed.address
        row.last += 1
        self.segments[row.last] = Segment(row.clock, bytearray())
        self._open_last()
        self._addresses.append(self.segments[row.last].address)
        self._set_turn()

    def _rebuild(self, shard: int) -> None:
        """It starts three-eighths full, and is built again at three-quarters."""
        log, old = self._store.row.log, self._slots[shard]
        count = trades.live_slots(log, old, 0, 0)
        self._slots[shard] = slots = np.zeros(max(_SLOTS_MIN, count * 8 // 3), np.int64)
        trades.live_slots(log, old, address_of(slots), len(slots))
        self._shards.rows()[shard] = address_of(slots), len(slots), len(slots) * 3 // 4 - count
