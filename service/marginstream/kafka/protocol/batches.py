"""Between Packed records and the bytes that Kafka stores."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from aiokafka import codec
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import calc_crc32c

from marginstream.kafka.protocol import batch_kernels as kernels
from marginstream.kafka.protocol.batch_kernels import ATTRIBUTES, COUNT, END, FIRST_OFFSET, START, Bytes, Table
from marginstream.kafka.protocol.decompression import PART_BYTES, ZSTD, CompressedRecords
from marginstream.native.machine import address_of
from marginstream.native.packed import COLUMN_COUNT, OFFSET, Packed

# A smaller batch costs the broker and its readers more to unpack than to carry.
COMPRESSED_FROM_BYTES = 4096
ZSTD_LEVEL = 1
# So that a kernel may read a whole word at the last byte of a value.
PADDING_BYTES = 64
_PADDING = np.zeros(PADDING_BYTES, np.uint8)
_NONE_ABORTED = np.empty((0, 2), np.int64)
_UNCHECKED = struct.Struct(">qiibI")
_CHECKED = struct.Struct(">hiqqqhii")


class CompletedFetch:
    """The committed batches in a broker's answer, from `position` on. `end` is the offset that follows them all.

    `aborted` has the producer and first offset of each aborted transaction. Damage raises CorruptRecordException.
    """

    def __init__(self, data: bytes | memoryview, position: int, aborted: Sequence[tuple[int, int]] = ()) -> None:
        self._data = np.frombuffer(data, np.uint8)
        self._position = position
        batches = np.empty((len(data) // kernels.HEADER_BYTES, kernels.BATCH_COLUMN_COUNT), np.int64)
        by_offset = np.array(sorted(aborted, key=lambda one: one[1]), np.int64) if aborted else _NONE_ABORTED
        count, self.end = kernels.find_batches(self._data, position, by_offset, batches)
        if count == kernels.DAMAGED:
            raise CorruptRecordException(f"the batch at offset {self.end} is damaged, or older than Kafka 0.11")
        self._batches = batches[:count]
        # The first of those batches, while it is being unpacked in parts.
        self._large: CompressedRecords | None = None

    @property
    def size_bytes(self) -> int:
        """A measure of how much work the next `unpack` may be."""
        return PART_BYTES if self._large else len(self._data)

    def unpack(self, bytes_max: int) -> tuple[Packed, int]:
        """The next records, which may be none, and the offset that follows.

        Once they pass `bytes_max`, the rest wait for another call. A large batch takes a call for each of its parts.
        """
        if self._large:
            return self._unpack_part(self._large)
        batches, pieces = self._batches, [self._data]
        record_count, compressed_count = kernels.tally(batches)
        if compressed_count:
            batches, pieces = self._decompress(bytes_max)
            record_count, _ = kernels.tally(batches)
        records = self._find_records(batches, pieces, record_count)
        self._pass_batches(len(batches))
        return records, self._position

    def _unpack_part(self, large: CompressedRecords) -> tuple[Packed, int]:
        part, count = large.next_part()
        batch = self._batches[:1].copy()
        batch[0, [START, END, COUNT]] = 0, len(part), count
        records = self._find_records(batch, [np.frombuffer(part, np.uint8)], count)
        if not large.remaining_count:
            self._large = None
            self._pass_batches(1)
        elif len(records):
            self._position = int(records.table[-1, OFFSET]) + 1
        return records, self._position

    def _find_records(self, batches: Table, pieces: list[Bytes], record_count: int) -> Packed:
        data = np.concatenate([*pieces, _PADDING])
        count = kernels.DAMAGED
        if record_count * kernels.RECORD_BYTES_MIN <= len(data):
            table = np.empty((record_count, COLUMN_COUNT), np.int64)
            count = kernels.find_records(data, batches, self._position, table)
        if count == kernels.DAMAGED:
            raise CorruptRecordException(f"a record at or after offset {self._position} is damaged")
        return Packed(data, table[:count])

    def _pass_batches(self, count: int) -> None:
        self._batches = self._batches[count:]
        # The position may lie within the first batch, and must not go back to its start.
        self._position = max(self._position, int(self._batches[0, FIRST_OFFSET])) if len(self._batches) else self.end

    def _decompress(self, bytes_max: int) -> tuple[Table, list[Bytes]]:
        """Batches that were not compressed stay where they are in the answer, and the others follow it."""
        batches = self._batches
        codecs = batches[:, ATTRIBUTES] & kernels.CODEC_MASK
        compressed = codecs.nonzero()[0].tolist()
        pieces = [self._data] if len(compressed) < len(batches) else []
        size = start = sum(map(len, pieces))
        for row in compressed:
            if size - start > bytes_max:
                return batches[:row], pieces
            packed = self._data.data[batches[row, START] : batches[row, END]]
            records = CompressedRecords(codecs[row], packed, int(batches[row, COUNT]))
            if not records.is_one_part:
                self._large = records
                return batches[:row], pieces
            pieces.append(piece := np.frombuffer(records.next_part()[0], np.uint8))
            batches[row, START] = size
            batches[row, END] = size = size + len(piece)
        return batches, pieces


class Body(NamedTuple):
    """The records of one batch, still without a header."""

    data: Bytes
    record_count: int


def bodies_of(records: Packed, bytes_max: int) -> Iterator[Body]:
    """Copies. A record that is larger than `bytes_max` has a batch to itself."""
    first, table = 0, records.table
    while first < len(table):
        end, room = kernels.measure_batch(table, first, bytes_max)
        data = np.empty(room, np.uint8)
        size = kernels.put_records(address_of(records.data), table, first, end, data)
        yield Body(data[:size], end - first)
        first = end


def seal(body: Body, producer_id: int, epoch: int, sequence: int, now_ms: int) -> bytes:
    """A batch of a transaction."""
    attributes, records, count = kernels.TRANSACTIONAL, body.data.data, body.record_count
    if len(records) >= COMPRESSED_FROM_BYTES:
        compressed = memoryview(codec.zstd_encode(records, ZSTD_LEVEL))
        if len(compressed) < len(records):
            attributes, records = attributes | ZSTD, compressed
    checked = _CHECKED.pack(attributes, count - 1, now_ms, now_ms, producer_id, epoch, sequence, count) + records
    length = kernels.ATTRIBUTES_AT - kernels.LENGTH_END + len(checked)
    return _UNCHECKED.pack(0, length, -1, kernels.MAGIC, calc_crc32c(checked)) + checked


def compile_kernels() -> None:
    (body,) = bodies_of(Packed.of([(b"key", b"value")]), 0)
    CompletedFetch(seal(body, 0, 0, 0, 0), 0).unpack(0)
    kernels.whole_records(np.frombuffer(b"", np.uint8), 0)
