"""Decompresses a record batch a part at a time, so that memory does not follow what the batch unpacks to.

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

# The codecs, as a batch's attributes number them.
GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4
PART_BYTES = 2**20
# One byte more than a message may have, so that a value that was cut is still refused as too large.
VALUE_BYTES_KEPT = MESSAGE_BYTES_MAX + 1
# Far more than any account's key.
KEY_BYTES_KEPT = 64 * 1024
_INPUT_BYTES = 128 * 1024
_VARINT_BYTES_MAX = 10
_XERIAL_MAGIC, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16
# Snappy's densest element is a copy of 64 bytes, written in 3.
_SNAPPY_RATIO_MAX = 22


def _frames(new_decompressor: Callable[[], Any], data: memoryview) -> Iterator[bytes]:
    """Input is fed in slices, because a decompressor copies all that it has not yet used on each call."""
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
                # A broker accepts stray bytes after a frame. If they stood for records, the count will show it.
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
    """A block can only be decompressed whole. Java writes blocks of 32 KB, and librdkafka one for the batch."""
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
    """The records of one compressed batch. Damage raises CorruptRecordException.

    A record that is longer than a part loses its headers, and its key and value are cut to the sizes above.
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
        """Some whole records, as a batch with no compression holds them, and how many they are."""
        if self.is_one_part or not self._fill(PART_BYTES):
            part, count = self._buffer, self.remaining_count
        else:
            # Imported here, so that a command that meets no large batch starts without numba.
            from marginstream.kafka.protocol.batch_kernels import whole_records

            count, size = whole_records(np.frombuffer(self._buffer, np.uint8), self.remaining_count)
            part, count = (self._read(size), count) if count else (self._long_record(), 1)
        self.remaining_count -= count
        return part, count

    def _long_record(self) -> memoryview:
        size = self._varint()
        end = self._read_bytes + size
        record = bytearray(self._read(1))
        # The differences from the batch's first timestamp and first offset.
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
        record.append(0)  # The count of headers.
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
        """Decompresses until the buffer has so many bytes. False if the batch ends first."""
        held = len(self._buffer)
        if held >= size:
            return True
        chunks: list[bytes | memoryview] = [self._buffer] if held else []
        try:
            for chunk in self._chunks:
                chunks.append(chunk)
                if (held := held + len(chunk)) >= size:
                    break
        except Exception as error:  # Each codec has errors of its own.
            raise CorruptRecordException(f"a batch cannot be decompressed: {error!r}") from None
        self._buffer = memoryview(b"".join(chunks))
        return held >= size
