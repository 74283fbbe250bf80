"""Decompresses a record batch a part at a time, so that memory stays bounded however large the batch is.

Kafka limits only a batch's compressed size, and a few kilobytes of zstd can stand for gigabytes.
"""

import sys
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cramjam
import numpy as np
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import decode_varint, encode_varint
from lz4.frame import LZ4FrameDecompressor

from marginstream.messages.limits import MESSAGE_BYTES_MAX

if sys.version_info >= (3, 14):
    from compression.zstd import ZstdDecompressor
else:
    from backports.zstd import ZstdDecompressor

# These are the numbers by which a batch's attributes name its codec.
GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4
PART_BYTES = 2**20
# A longer value is truncated. One byte more than the limit is kept, so that it is still rejected as too large.
VALUE_BYTES_KEPT = MESSAGE_BYTES_MAX + 1
# A longer key is truncated. No account's key comes near this.
KEY_BYTES_KEPT = 64 * 1024
_INPUT_BYTES = 128 * 1024
_VARINT_BYTES_MAX = 10
_XERIAL_MAGIC, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16
# Snappy's densest element is a copy of 64 bytes, written in 3.
_SNAPPY_RATIO_MAX = 22


def _frames(new_decompressor: Callable[[], Any], data: memoryview) -> Iterator[bytes]:
    """Decompresses one or more frames, in chunks of at most PART_BYTES.

    The input is fed in slices, because on each call a decompressor copies all the input that it has not yet used.
    """
    decompressor, is_first_frame = new_decompressor(), True
    for at in range(0, len(data), _INPUT_BYTES):
        pending: bytes | memoryview = data[at : at + _INPUT_BYTES]
        has_more = True
        while has_more:
            if decompressor.eof:
                decompressor, is_first_frame = new_decompressor(), False
            try:
                chunk = decompressor.decompress(pending, PART_BYTES)
            except Exception:
                if is_first_frame:
                    raise
                # A broker accepts stray bytes after a frame. If records are missing, their count shows it.
                return
            yield chunk
            if decompressor.eof:
                pending = decompressor.unused_data
                has_more = bool(pending)
            else:
                # Only zlib hands unused input back. The others keep it.
                pending = getattr(decompressor, "unconsumed_tail", b"")
                has_more = len(chunk) == PART_BYTES


def _snappy(data: memoryview) -> Iterator[memoryview]:
    """Decompresses snappy, which can only be done a whole block at a time.

    Java's client writes blocks of 32 KB, and librdkafka writes one block for the whole batch.
    """
    for block in _xerial_blocks(data) if data[: len(_XERIAL_MAGIC)] == _XERIAL_MAGIC else [data]:
        if cramjam.snappy.decompress_raw_len(block) > _SNAPPY_RATIO_MAX * len(block):
            raise ValueError("a snappy block claims more bytes than it can hold")
        whole = memoryview(cramjam.snappy.decompress_raw(block))
        for at in range(0, len(whole), PART_BYTES):
            yield whole[at : at + PART_BYTES]


def _xerial_blocks(data: memoryview) -> Iterator[memoryview]:
    end = _XERIAL_HEADER_BYTES
    while end < len(data):
        start = end + 4
        end = start + int.from_bytes(data[end:start])
        yield data[start:end]


_CHUNKS: dict[int, Callable[[memoryview], Iterator[bytes | memoryview]]] = {
    GZIP: partial(_frames, partial(zlib.decompressobj, zlib.MAX_WBITS | 16)),
    SNAPPY: _snappy,
    LZ4: partial(_frames, LZ4FrameDecompressor),
    ZSTD: partial(_frames, ZstdDecompressor),
}


class CompressedRecords:
    """The records of one compressed batch. Corrupt data raises CorruptRecordException.

    A record that is longer than a part loses its headers, and its key and value are truncated to the sizes above.
    """

    def __init__(self, codec: int, data: memoryview, record_count: int) -> None:
        if codec not in _CHUNKS:
            raise CorruptRecordException(f"a batch is compressed with the unknown codec {codec}")
        self.remaining_count = record_count
        self._chunks = _CHUNKS[codec](data)
        self._buffer = memoryview(b"")
        self._read_bytes = 0
        self.is_one_part = not self._fill(PART_BYTES)

    def next_part(self) -> tuple[memoryview, int]:
        """Returns the next whole records, encoded as in an uncompressed batch, and their count."""
        if self.is_one_part or not self._fill(PART_BYTES):
            part, count = self._buffer, self.remaining_count
        else:
            # It is imported here so that a command that meets no large batch starts without numba.
            from marginstream.kafka.protocol.batch_kernels import count_whole_records

            count, size = count_whole_records(np.frombuffer(self._buffer, np.uint8), self.remaining_count)
            part, count = (self._read(size), count) if count else (self._truncated_record(), 1)
        self.remaining_count -= count
        return part, count

    def _truncated_record(self) -> memoryview:
        """Reads a record that is longer than a part, and encodes it again without what exceeds the limits."""
        size = self._varint()
        end = self._read_bytes + size
        record = bytearray(self._read(1))
        # The timestamp delta and the offset delta are copied as they are.
        for _ in range(2):
            encode_varint(self._varint(), record.append)
        for kept_bytes in (KEY_BYTES_KEPT, VALUE_BYTES_KEPT):
            size = self._varint()
            encode_varint(min(size, kept_bytes), record.append)
            if size > 0:
                record += self._read(min(size, kept_bytes))
                self._skip(size - kept_bytes)
        if self._read_bytes >= end:
            raise CorruptRecordException("a record's key and value are longer than the record")
        self._skip(end - self._read_bytes)
        record.append(0)  # The record has no headers.
        length = bytearray()
        encode_varint(len(record), length.append)
        return memoryview(b"".join((length, record)))

    def _varint(self) -> int:
        self._fill(_VARINT_BYTES_MAX)
        try:
            value, size = decode_varint(bytearray(self._buffer[:_VARINT_BYTES_MAX]).ljust(_VARINT_BYTES_MAX, b"\0"), 0)
        except ValueError:
            raise CorruptRecordException("a record has a number that is too long") from None
        self._read(size)
        return int(value)

    def _skip(self, size: int) -> None:
        while size > 0:
            self._fill(1)
            size -= len(self._read(min(size, len(self._buffer) or 1)))

    def _read(self, size: int) -> memoryview:
        if not self._fill(size):
            raise CorruptRecordException("a compressed batch ends within a record")
        data, self._buffer = self._buffer[:size], self._buffer[size:]
        self._read_bytes += size
        return data

    def _fill(self, size: int) -> bool:
        """Decompresses until the buffer has `size` bytes. Returns False if the batch ends first."""
        buffered = len(self._buffer)
        if buffered >= size:
            return True
        chunks: list[bytes | memoryview] = [self._buffer] if buffered else []
        try:
            for chunk in self._chunks:
                chunks.append(chunk)
                if (buffered := buffered + len(chunk)) >= size:
                    break
        except Exception as error:  # Each codec has errors of its own.
            raise CorruptRecordException(f"a batch cannot be decompressed: {error!r}") from None
        self._buffer = memoryview(b"".join(chunks))
        return buffered >= size
