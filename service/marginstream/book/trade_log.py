"""The original trades that a book remembers: packed in order of arrival, and found by account and id.

A trade takes some 55 bytes and its id, where Python objects in a dict would take four times that. The log is a run of
segments, each forgotten whole. Its index is in shards, so that growing one never holds up the stream.
"""

from array import array
from collections.abc import Iterator
from zlib import crc32

import numpy as np
from msgspec import Struct

from marginstream.book.accounts import NEVER, Account, Fill
from marginstream.book.trade_kernels import (
    HEADER,
    HEADER_BYTES,
    POINTER_BITS,
    POINTER_MASK,
    TAG_BITS,
    Integers,
    fill,
    scan,
)

# A pointer is a segment's number above a position in it.
SEGMENT_BITS = 18
SEGMENT_BYTES = 1 << SEGMENT_BITS
NO_POINTER = -1
SEGMENTS_PER_WINDOW = 96
_SHARD_MASK = 255
_TAG_SHIFT = 32 - TAG_BITS
_pack = HEADER.pack


class Segment(Struct, gc=False):
    opened: int
    data: bytearray
    # The latest stamp of a trade in this segment or an earlier one.
    latest: int = NEVER


class TradeLog:
    def __init__(self, window: int) -> None:
        self._window = window
        self._span = max(1, window // SEGMENTS_PER_WINDOW)
        self.first = self.last = 0
        self._open = Segment(NEVER, bytearray())
        self.segments = {0: self._open}
        self.clock = NEVER
        # By account number: its newest trade, and the latest stamp of those that it has forgotten.
        self.newest = array("q")
        self.forgotten = array("q")
        # The index counts pointers from here, and from 1.
        self._base = -1
        self._tables = [array("q", bytes(64)) for _ in range(_SHARD_MASK + 1)]
        self._room = [5] * len(self._tables)

    def add_account(self) -> None:
        self.newest.append(NO_POINTER)
        self.forgotten.append(NEVER)

    def restore(self, segments: dict[int, Segment], clock: int) -> None:
        """Takes over a run of segments, once every account has been added."""
        self.segments, self.clock = segments, clock
        self.first, self.last = min(segments), max(segments)
        self._open = segments[self.last]
        self._base = (self.first << SEGMENT_BITS) - 1
        newest = np.frombuffer(self.newest, np.int64)
        latest, shards, slots = NEVER, [], []
        for number in range(self.first, self.last + 1):
            positions, hashes, accounts, times = scan(np.frombuffer(segments[number].data, np.uint8))
            pointers = positions + (number << SEGMENT_BITS)
            np.maximum.at(newest, accounts, pointers)
            segments[number].latest = latest = int(times.max(initial=latest))
            shards.append((hashes & _SHARD_MASK).astype(np.uint8))
            slots.append(hashes >> _TAG_SHIFT << POINTER_BITS | pointers - self._base)
        shard_of = np.concatenate(shards)
        in_order = np.concatenate(slots)[np.argsort(shard_of, kind="stable")]
        ends = np.bincount(shard_of, minlength=len(self._tables)).cumsum()
        for shard, part in enumerate(np.split(in_order, ends[:-1])):
            self._build(shard, part)

    def advance(self, arrival: int) -> list[int]:
        """Moves the clock on, forgets what is past the window, and returns the numbers of the accounts that forgot."""
        self.clock = arrival
        if arrival >= self._open.opened + self._span:
            self._start_segment()
        accounts: list[Integers] = []
        while self.first < self.last and arrival >= self.segments[self.first].opened + self._span + self._window:
            _, _, owners, times = scan(np.frombuffer(self.segments.pop(self.first).data, np.uint8))
            np.maximum.at(np.frombuffer(self.forgotten, np.int64), owners, times)
            accounts.append(np.unique(owners))
            self.first += 1
        return np.unique(np.concatenate(accounts)).tolist() if accounts else []

    def find(self, account: Account, trade_id: bytes) -> Fill | None:
        hashed = crc32(trade_id, crc32(account.key))
        table, tag = self._tables[hashed & _SHARD_MASK], hashed >> _TAG_SHIFT
        at = tag * len(table) >> TAG_BITS
        while slot := table[at]:
            if slot >> POINTER_BITS == tag:
                pointer = (slot & POINTER_MASK) + self._base
                if pointer >> SEGMENT_BITS >= self.first:
                    owner, found_id, found, _ = self._read(pointer)
                    if owner == account.number and found_id == trade_id:
                        return found
            at = (at + 1) % len(table)
        return None

    def add(self, account: Account, trade_id: bytes, time: int, key: int, quantity: int) -> bool:
        """Adds nothing, and returns False, if the account has a trade of that id."""
        hashed = crc32(trade_id, crc32(account.key))
        shard, tag = hashed & _SHARD_MASK, hashed >> _TAG_SHIFT
        table = self._tables[shard]
        size = len(table)
        at = tag * size >> TAG_BITS
        while slot := table[at]:
            if slot >> POINTER_BITS == tag and self.find(account, trade_id):
                return False
            at = (at + 1) % size

        number, segment = account.number, self._open
        entry = _pack(hashed, number, key, time, quantity, self.newest[number], len(trade_id)) + trade_id
        if len(segment.data) + len(entry) > SEGMENT_BYTES:
            self._start_segment()
            segment = self._open
        self.newest[number] = pointer = self.last << SEGMENT_BITS | len(segment.data)
        segment.data += entry
        if time > segment.latest:
            segment.latest = time
        table[at] = tag << POINTER_BITS | pointer - self._base
        self._room[shard] -= 1
        if not self._room[shard]:
            slots = np.frombuffer(table, np.int64)
            self._build(shard, slots[slots & POINTER_MASK >= (self.first << SEGMENT_BITS) - self._base])
        return True

    def after(self, account: Account, time: int) -> Iterator[tuple[str, Fill]]:
        """The account's trades that are stamped later than `time`, by id."""
        pointer = self.newest[account.number]
        while pointer >> SEGMENT_BITS >= self.first and self.segments[pointer >> SEGMENT_BITS].latest > time:
            _, trade_id, found, pointer = self._read(pointer)
            if found.time > time:
                yield trade_id.decode(), found

    def _read(self, pointer: int) -> tuple[int, bytearray, Fill, int]:
        data, at = self.segments[pointer >> SEGMENT_BITS].data, pointer & SEGMENT_BYTES - 1
        _, owner, key, time, quantity, previous, length = HEADER.unpack_from(data, at)
        return owner, data[at + HEADER_BYTES : at + HEADER_BYTES + length], Fill(time, key, quantity), previous

    def _start_segment(self) -> None:
        self.last += 1
        self.segments[self.last] = self._open = Segment(self.clock, bytearray(), self._open.latest)

    def _build(self, shard: int, slots: Integers) -> None:
        """A table that starts three-eighths full and is built again at three-quarters."""
        size = max(32, len(slots) * 8 // 3)
        self._tables[shard] = table = array("q", bytes(8 * size))
        fill(np.frombuffer(table, np.int64), np.ascontiguousarray(slots))
        self._room[shard] = size * 3 // 4 - len(slots)
