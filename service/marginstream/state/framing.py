"""Puts a format version on every state record, and cuts a large one into parts that any topic takes."""

from collections.abc import Iterator
from struct import Struct

from marginstream.kafka.errors import REPARTITION, START_AGAIN, FatalError
from marginstream.state.records import FORMAT, FORMAT_WITHOUT_FUNDS

Record = tuple[bytes, bytes | None]

PART_BYTES = 512 * 1024
# Each part starts with the format, the input's partition count, the transaction's sequence and the count of parts.
_HEADER = Struct("<BIQI")
HEADER_BYTES = _HEADER.size
_PART = b"+"


def _part_key(key: bytes, index: int) -> bytes:
    return b"%b%d/%b" % (_PART, index, key) if index else key


def check_header(value: bytes, partition_count: int) -> tuple[int, int]:
    """Returns a record's sequence and count of parts, or stops the program if this release cannot use the record."""
    if value and FORMAT < value[0] < ord(" "):
        raise FatalError(
            f"the state topic holds format {value[0]}, and this release reads up to format {FORMAT}. "
            "Run the release that wrote it, or a later one"
        )
    if len(value) < HEADER_BYTES or value[0] not in (FORMAT_WITHOUT_FUNDS, FORMAT):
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
        # The format that records are written in. It is never lower than one that has been read.
        self.format = FORMAT_WITHOUT_FUNDS
        self._partition_count = partition_count
        # The count of parts of each record that has more than one, and the parts that have been read so far.
        self._part_counts: dict[bytes, int] = {}
        self._parts: dict[bytes, bytes] = {}
        # The records of which compaction removed a part while they were being read. A later version must follow.
        self.broken: set[bytes] = set()

    def split(self, key: bytes, body: bytes, sequence: int) -> Iterator[Record]:
        """Yields a record's parts. The first comes last, so that a reader has the others when it gets there."""
        count = max(1, -(-len(body) // PART_BYTES))
        header = _HEADER.pack(self.format, self._partition_count, sequence, count)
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
        """Returns the body of the record that this part completes, if it completes one."""
        if value is None:
            self._parts.pop(key, None)
            self._part_counts.pop(key, None)
            self.broken.discard(key)
            return None
        sequence, count = check_header(value, self._partition_count)
        if value[0] > self.format:
            self.format = value[0]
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
