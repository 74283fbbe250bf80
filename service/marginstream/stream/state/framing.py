"""Puts a format version on every state record, and cuts a large one into parts that any topic takes."""

from collections.abc import Iterator
from struct import Struct

from marginstream.stream.halt import REPARTITION, START_AGAIN, Halt
from marginstream.stream.state.records import FORMAT

Record = tuple[bytes, bytes | None]

PART_BYTES = 512 * 1024
# Format, the input's partition count, the transaction's sequence, the count of parts.
_HEADER = Struct("<BIQI")
_PART = b"+"


def _part_key(key: bytes, index: int) -> bytes:
    return b"%b%d/%b" % (_PART, index, key) if index else key


def check_header(value: bytes, partition_count: int) -> tuple[int, int]:
    """The sequence and count of parts, if this release can use the record."""
    if value and FORMAT < value[0] < ord(" "):
        raise Halt(
            f"the state topic holds format {value[0]}, and this release reads up to format {FORMAT}. "
            "Run the release that wrote it, or a later one"
        )
    if len(value) < _HEADER.size or value[0] != FORMAT:
        raise Halt(f"the state topic holds a record that marginstream did not write. {START_AGAIN}")
    _, written_for, sequence, parts = _HEADER.unpack_from(value)
    if written_for != partition_count:
        raise Halt(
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

    def split(self, key: bytes, body: bytes, sequence: int) -> Iterator[Record]:
        """The first part comes last, so that a reader has the others when it gets there."""
        count = max(1, -(-len(body) // PART_BYTES))
        header = _HEADER.pack(FORMAT, self._partition_count, sequence, count)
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
            return value[_HEADER.size :]
        self._part_counts[key] = count
        parts = [value, *(self._parts.pop(_part_key(key, index), b"") for index in range(1, count))]
        if all(part and _HEADER.unpack_from(part)[2] == sequence for part in parts):
            return b"".join(part[_HEADER.size :] for part in parts)
        self.broken.add(key)
        return None
