"""Puts a format version on every state record, and cuts a large one into parts that any topic takes."""

from collections.abc import Iterator
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from marginstream.kafka.errors import REPARTITION, START_AGAIN, FatalError
from marginstream.native.packed import VALUE_AT, VALUE_BYTES, Packed
from marginstream.state.records import ACCOUNT, FORMAT

Record = tuple[bytes, bytes | None]

PART_BYTES = 512 * 1024
# Format, the input's partition count, the transaction's sequence, the count of parts.
_HEADER = Struct("<BIQI")
HEADER_BYTES = _HEADER.size
_SEQUENCE_BYTES = range(5, 13)
_PART = b"+"


def _part_key(key: bytes, index: int) -> bytes:
    return b"%b%d/%b" % (_PART, index, key) if index else key


def check_header(value: bytes, partition_count: int) -> tuple[int, int]:
    """The sequence and count of parts, if this release can use the record."""
    if value and FORMAT < value[0] < ord(" "):
        raise FatalError(
            f"the state topic holds format {value[0]}, and this release reads up to format {FORMAT}. "
            "Run the release that wrote it, or a later one"
        )
    if len(value) < HEADER_BYTES or value[0] != FORMAT:
        raise FatalError(f"the state topic holds a record that marginstream did not write. {START_AGAIN}")
    _, written_for, sequence, parts = _HEADER.unpack_from(value)
    if written_for != partition_count:
        raise FatalError(
            f"the state was written for {written_for} partitions, and the topics now have {partition_count}, so "
            f"accounts would be split. {REPARTITION}"
        )
    return sequence, parts


class Framing:
    def __init__(self, partition_count: int) -> None:
        self._partition_count = partition_count
        # Of the records that have more than one part.
        self._part_counts: dict[bytes, int] = {}
        self._parts: dict[bytes, bytes] = {}
        # Records whose parts compaction took while they were read. A later version must follow.
        self.broken: set[bytes] = set()

    def header(self, sequence: int, count: int) -> bytes:
        return _HEADER.pack(FORMAT, self._partition_count, sequence, count)

    def are_whole(self, records: Packed) -> NDArray[np.bool_]:
        """Which of them `join` would take for a record in one part."""
        whole: NDArray[np.bool_] = records.table[:, VALUE_BYTES] >= HEADER_BYTES
        starts = records.table[whole, VALUE_AT]
        alike = np.ones(len(starts), np.bool_)
        for place, byte in enumerate(self.header(0, 1)):
            if place not in _SEQUENCE_BYTES:
                alike &= records.data[starts + place] == byte
        whole[whole] = alike
        return whole

    def split_large(self, records: Packed, sequence: int) -> Packed:
        """Of accounts whose values already have the header of one part."""
        had_parts = any(key.startswith(ACCOUNT) for key in self._part_counts)
        if not had_parts and records.table[:, VALUE_BYTES].max() <= HEADER_BYTES + PART_BYTES:
            return records
        bodies = ((key or b"", (value or b"")[HEADER_BYTES:]) for key, value, _, _ in records)
        return Packed.of(part for key, body in bodies for part in self.split(key, body, sequence))

    def split(self, key: bytes, body: bytes, sequence: int) -> Iterator[Record]:
        """The first part comes last, so that a reader has the others when it gets there."""
        count = max(1, -(-len(body) // PART_BYTES))
        header = self.header(sequence, count)
        for index in range(count, self._part_counts.pop(key, 1)):
            yield _part_key(key, index), None
        for index in reversed(range(count)):
            yield _part_key(key, index), header + body[index * PART_BYTES : (index + 1) * PART_BYTES]
        if count > 1:
            self._part_counts[key] = count

    def delete(self, key: bytes) -> Iterator[Record]:
        for index in range(self._part_counts.pop(key, 1)):
            yield _part_key(key, index), None

    def join(self, key: bytes, value: bytes | None) -> bytes | None:
        """The body of the record that this part completes, if it completes one."""
        if value is None:
            self._parts.pop(key, None)
            self._part_counts.pop(key, None)
            self.broken.discard(key)
            return None
        sequence, count = check_header(value, self._partition_count)
        if key.startswith(_PART):
            self._parts[key] = value
            return None
        if self.broken or self._part_counts:
            self.broken.discard(key)
            self._part_counts.pop(key, None)
        if count == 1:
            return value[HEADER_BYTES:]
        self._part_counts[key] = count
        parts = [value, *(self._parts.pop(_part_key(key, index), b"") for index in range(1, count))]
        if all(part and _HEADER.unpack_from(part)[2] == sequence for part in parts):
            return b"".join(part[HEADER_BYTES:] for part in parts)
        self.broken.add(key)
        return None
