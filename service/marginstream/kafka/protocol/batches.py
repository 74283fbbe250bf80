"""Converts between Packed records and the record batches that Kafka stores."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from aiokafka import codec
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import calc_crc32c

from marginstream.kafka.protocol import batch_kernels as kernels
from marginstream.kafka.protocol.batch_kernels import (
    ATTRIBUTES,
    ATTRIBUTES_AT,
    COUNT,
    END,
    FIRST_OFFSET,
    LENGTH_END,
    START,
    Bytes,
    Table,
)
from marginstream.kafka.protocol.decompression import PART_BYTES, ZSTD, CompressedRecords
from marginstream.native.packed import COLUMN_COUNT, OFFSET, Packed

# A smaller batch is sent uncompressed, since it costs the broker and its readers more to decompress than to carry.
COMPRESSED_FROM_BYTES = 4096
ZSTD_LEVEL = 1
_FORMAT_VERSION = 2
# A batch's header up to its checksum: the first offset, length, leader epoch, format version and checksum.
_PREFIX = struct.Struct(">qIibI")
# The rest of the header: the attributes, last offset delta, first and last timestamp, producer id and epoch, first
# sequence number and count of records.
_CHECKSUMMED = struct.Struct(">hiqqqhii")


class CompletedFetch:
    """The committed batches in a Fetch response, from the offset `position` on. `end` is the offset after them all.

    `aborted` has the producer id and first offset of each aborted transaction. Corrupt data raises
    CorruptRecordException, here or in `unpack`.
    """

    def __init__(self, data: bytes | memoryview, position: int, aborted: Sequence[tuple[int, int]] = ()) -> None:
        batch_count, size = _verify_batches(memoryview(data), position)
        self._data = _read_only(data)[:size]
        self._position = position
        batches = np.empty((batch_count, kernels.BATCH_COLUMN_COUNT), np.int64)
        by_offset = np.array(sorted(aborted, key=lambda transaction: transaction[1]), np.int64).reshape(-1, 2)
        count, self.end = kernels.find_batches(self._data, position, by_offset, batches)
        if count == kernels.CORRUPT:
            raise _corrupt_batch(self.end)
        # These are the batches that have not been unpacked yet.
        self._batches = batches[:count]
        # This is set while the first of them, being too large to decompress at once, is unpacked in parts.
        self._large: CompressedRecords | None = None

    @property
    def size_bytes(self) -> int:
        """Estimates how much data the next `unpack` has to work through."""
        return PART_BYTES if self._large else len(self._data)

    def unpack(self, bytes_max: int) -> tuple[Packed, int]:
        """Returns the next records, which may be none, and the offset that follows them.

        It stops decompressing once it has more than `bytes_max`, so call it until that offset reaches `end`.
        """
        if self._large:
            return self._unpack_part(self._large)
        batches, data = self._decompress(bytes_max)
        records = self._find_records(batches, data)
        self._drop_batches(len(batches))
        return records, self._position

    def _unpack_part(self, large: CompressedRecords) -> tuple[Packed, int]:
        part, count = large.next_part()
        batch = self._batches[:1].copy()
        batch[0, [START, END, COUNT]] = 0, len(part), count
        records = self._find_records(batch, _read_only(part))
        if not large.remaining_count:
            self._large = None
            self._drop_batches(1)
        elif len(records):
            self._position = int(records.table[-1, OFFSET]) + 1
        return records, self._position

    def _find_records(self, batches: Table, data: Bytes) -> Packed:
        claimed_count = int(batches[:, COUNT].sum())
        # A false count must not decide how much memory is allocated.
        if claimed_count * kernels.RECORD_BYTES_MIN <= len(data):
            table = np.empty((claimed_count, COLUMN_COUNT), np.int64)
            if (count := kernels.find_records(data, batches, self._position, table)) != kernels.CORRUPT:
                return Packed(data, table[:count])
        raise CorruptRecordException(f"a record at or after offset {self._position} is damaged")

    def _drop_batches(self, count: int) -> None:
        self._batches = self._batches[count:]
        # The position may lie within the first batch, and must not go back to its start.
        self._position = max(self._position, int(self._batches[0, FIRST_OFFSET])) if len(self._batches) else self.end

    def _decompress(self, bytes_max: int) -> tuple[Table, Bytes]:
        """Returns the leading batches that are to be unpacked, and the data that their START and END point into.

        Uncompressed batches stay where they are in the response, and decompressed ones are appended to it.
        """
        batches = self._batches
        codecs = batches[:, ATTRIBUTES] & kernels.CODEC_MASK
        compressed_rows = codecs.nonzero()[0].tolist()
        if not compressed_rows:
            return batches, self._data
        pieces = [self._data.data] if len(compressed_rows) < len(batches) else []
        size = start = sum(map(len, pieces))
        count = len(batches)
        for row in compressed_rows:
            if size - start > bytes_max:
                count = row
                break
            compressed = self._data.data[batches[row, START] : batches[row, END]]
            records = CompressedRecords(codecs[row], compressed, int(batches[row, COUNT]))
            if not records.is_one_part:
                self._large, count = records, row
                break
            piece, _ = records.next_part()
            pieces.append(piece)
            batches[row, START], batches[row, END] = size, size + len(piece)
            size += len(piece)
        return batches[:count], _read_only(b"".join(pieces))


def _verify_batches(data: memoryview, position: int) -> tuple[int, int]:
    """Checks each whole batch's length, format and checksum. Returns how many there are, and their total size.

    A broker may cut off the last batch of a response, which is then fetched again, but never the first.
    """
    count = at = 0
    size = len(data)
    while size - at >= ATTRIBUTES_AT:
        first_offset, length, _, version, checksum = _PREFIX.unpack_from(data, at)
        end = at + LENGTH_END + length
        if end > size:
            break
        is_well_formed = end - at >= kernels.HEADER_BYTES and version == _FORMAT_VERSION
        if not is_well_formed or checksum != calc_crc32c(data[at + ATTRIBUTES_AT : end]):
            raise _corrupt_batch(first_offset)
        count, at = count + 1, end
    if size and not count:
        raise _corrupt_batch(position)
    return count, at


def _corrupt_batch(offset: int) -> Exception:
    error: Exception = CorruptRecordException(f"the batch at offset {offset} is damaged, or older than Kafka 0.11")
    return error


def _read_only(data: bytes | memoryview) -> Bytes:
    """Views the data as a read-only array, since numba would compile each kernel again for a writable one."""
    return np.frombuffer(memoryview(data).toreadonly(), np.uint8)


class Body(NamedTuple):
    """The encoded records of one batch, before `seal` compresses them and adds the header."""

    data: Bytes
    record_count: int


def bodies_of(records: Packed, bytes_max: int) -> Iterator[Body]:
    """Copies the records into bodies of at most `bytes_max`. A record that is larger has a body to itself."""
    first, data, table = 0, _read_only(records.data.data), records.table
    while first < len(table):
        end, size_max = kernels.measure_batch(table, first, bytes_max)
        body = np.empty(size_max, np.uint8)
        size = kernels.put_records(data, table[first:end], body)
        yield Body(body[:size], end - first)
        first = end


def seal(body: Body, producer_id: int, epoch: int, sequence: int, now_ms: int) -> bytes:
    """Makes a transactional record batch of the body."""
    attributes, records, count = kernels.TRANSACTIONAL, body.data.data, body.record_count
    if len(records) >= COMPRESSED_FROM_BYTES:
        compressed = memoryview(codec.zstd_encode(records, ZSTD_LEVEL))
        if len(compressed) < len(records):
            attributes, records = attributes | ZSTD, compressed
    rest = _CHECKSUMMED.pack(attributes, count - 1, now_ms, now_ms, producer_id, epoch, sequence, count) + records
    length = ATTRIBUTES_AT - LENGTH_END + len(rest)
    return _PREFIX.pack(0, length, -1, _FORMAT_VERSION, calc_crc32c(rest)) + rest


def compile_kernels() -> None:
    """Compiles the batch kernels, or loads them from numba's cache, so that no fetch or commit waits for that."""
    (body,) = bodies_of(Packed.of([(b"key", b"value")]), 0)
    CompletedFetch(seal(body, 0, 0, 0, 0), 0).unpack(0)
    kernels.count_whole_records(_read_only(b""), 0)
