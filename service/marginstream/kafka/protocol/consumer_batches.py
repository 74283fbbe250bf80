"""Bounds the memory of aiokafka's consumers, which would decompress and return a whole fetch at once."""

import struct
from collections.abc import Iterator
from typing import Any

from aiokafka import ConsumerRecord
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.memory_records import MemoryRecords

from marginstream.kafka.protocol.decompression import CompressedRecords

# `getmany` stops adding a partition's records once they take this much.
POLL_BYTES = 4 * 2**20
# Python needs about this much for a record or a header, besides its bytes.
_OBJECT_BYTES = 256
# A batch's header: the first offset, length, leader epoch, format, checksum, attributes, other fields and record count.
_HEADER = struct.Struct(">qiibIh34si")
_LENGTH_END = 12
_CODEC_MASK = 7


class _CompressedBatch:
    """Wraps one of aiokafka's batches, so that its records are read from one decompressed part at a time."""

    def __init__(self, batch: Any, data: memoryview) -> None:
        self._batch = batch
        self._data = data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[Any]:
        first, _, epoch, magic, crc, attributes, rest, count = _HEADER.unpack_from(self._data)
        records = CompressedRecords(attributes & _CODEC_MASK, self._data[_HEADER.size :], count)
        while records.remaining_count > 0:
            part, count = records.next_part()
            length = _HEADER.size - _LENGTH_END + len(part)
            header = _HEADER.pack(first, length, epoch, magic, crc, attributes & ~_CODEC_MASK, rest, count)
            yield from DefaultRecordBatch(header + part)


class BoundedMemoryRecords:
    """Replaces aiokafka's MemoryRecords, and differs only in that it wraps each compressed batch."""

    def __init__(self, data: bytes) -> None:
        self._batches = MemoryRecords(data)
        self._unread = memoryview(data)
        self.has_next = self._batches.has_next
        self.size_in_bytes = self._batches.size_in_bytes

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        end = _LENGTH_END + int.from_bytes(self._unread[_LENGTH_END - 4 : _LENGTH_END])
        data, self._unread = self._unread[:end], self._unread[end:]
        is_compressed = isinstance(batch, DefaultRecordBatch) and batch.compression_type
        return _CompressedBatch(batch, data) if is_compressed else batch


def take_records(result: Any, max_records: int | None = None) -> list[ConsumerRecord]:
    """Replaces aiokafka's FetchResult.getall, and differs only in that it also stops at POLL_BYTES."""
    if not result.check_assignment(result._topic_partition) or not result.has_more():
        return []
    records, size = [], 0
    for record in result._partition_records:
        records.append(record)
        size += record.serialized_key_size + record.serialized_value_size + _OBJECT_BYTES
        for name, value in record.headers:
            size += len(name) + len(value or b"") + _OBJECT_BYTES
        if size >= POLL_BYTES or len(records) == max_records:
            result._update_position()
            return records
    result._update_position()
    result._partition_records = None
    return records
