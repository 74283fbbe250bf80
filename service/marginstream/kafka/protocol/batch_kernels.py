"""Kafka's record batches of format 2, taken apart and put together. No length that a batch states is trusted."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import NDArray

from marginstream.native.jit import kernel
from marginstream.native.machine import byte_at, copy, part, put_byte, word_at
from marginstream.native.packed import (
    ABSENT,
    KEY_AT,
    KEY_BYTES,
    OFFSET,
    TIMESTAMP_MS,
    VALUE_AT,
    VALUE_BYTES,
)

Bytes = NDArray[np.uint8]
Table = NDArray[np.int64]

MAGIC = 2
# Where a batch has its fields. Its length counts from LENGTH_END, and its checksum covers all from ATTRIBUTES_AT.
_LENGTH_AT, LENGTH_END, _MAGIC_AT, CRC_AT, ATTRIBUTES_AT, _LAST_DELTA_AT = 8, 12, 16, 17, 21, 23
_FIRST_TIME_AT, _LAST_TIME_AT, _PRODUCER_AT, _COUNT_AT, HEADER_BYTES = 27, 35, 43, 57, 61
CODEC_MASK, _APPEND_TIME, TRANSACTIONAL, _CONTROL = 7, 8, 16, 32
RECORD_BYTES_MIN = 7
_RECORD_OVERHEAD_MAX = 23
_ABORT = 0

# The columns of a table of batches. START and END are those of its records.
START, END, ATTRIBUTES, COUNT, FIRST_OFFSET, LAST_OFFSET, TIME_MS = range(7)
BATCH_COLUMN_COUNT = 7
DAMAGED = -1


def _crc_tables() -> NDArray[np.uint32]:
    """Row n is the CRC-32C of each byte followed by n zeros."""
    rows = [np.arange(256, dtype=np.uint32)]
    for _ in range(64):
        rows.append((rows[-1] >> 1) ^ (rows[-1] & 1) * np.uint32(0x82F63B78))
    return np.array(rows[8::8])


_CRC = _crc_tables()
# numba's own addresses are unsigned, and would turn into floats beside a signed number.
_address = cast(Callable[[int], int], np.int64)


@part
def _crc32c(at: int, end: int) -> int:
    crc = 0xFFFFFFFF
    while at + 8 <= end:
        word, crc = word_at(at) ^ crc, 0
        for index in range(8):
            crc ^= _CRC[7 - index, (word >> 8 * index) & 255]
        at += 8
    while at < end:
        crc = _CRC[0, (crc ^ byte_at(at)) & 255] ^ (crc >> 8)
        at += 1
    return crc ^ 0xFFFFFFFF


@part
def _number(at: int, end: int) -> int:
    """Big-endian. Only one of eight bytes can be negative."""
    value = 0
    while at < end:
        value = value << 8 | byte_at(at)
        at += 1
    return value


@part
def _varint(at: int, end: int) -> tuple[int, int]:
    """Its value and where it ends, which is past `end` if it is cut off or too long."""
    bits = shift = 0
    while at < end and shift < 64:
        byte = byte_at(at)
        bits |= (byte & 127) << shift
        at += 1
        if byte < 128:
            return ((bits >> 1) & 0x7FFFFFFFFFFFFFFF) ^ -(bits & 1), at
        shift += 7
    return 0, end + 1


@part
def _field(at: int, end: int) -> tuple[int, int, int]:
    """A key's or a value's start, length and end. The end is past `end` if it does not fit."""
    size, at = _varint(at, end)
    if size < ABSENT or size > end - at:
        return at, 0, end + 1
    return at, size, at + max(size, 0)


@part
def _marker_kind(at: int, end: int) -> int:
    _, at = _varint(at, end)
    _, at = _varint(at + 1, end)
    _, at = _varint(at, end)
    key, size, at = _field(at, end)
    return _number(key + 2, key + 4) if size >= 4 and at <= end else DAMAGED


@kernel
def find_batches(data: Bytes, position: int, aborted: Table, batches: Table) -> tuple[int, int]:
    """Lists the batches that hold committed records. Returns how many, or DAMAGED, and the offset to fetch next.

    `aborted` has a producer and a first offset in each row, by offset, and is used up. The last batch may be cut off.
    """
    base = at = _address(data.ctypes.data)
    data_end = base + len(data)
    # The aborted transactions between these two rows have begun and not ended.
    count = ended = begun = 0
    while data_end - at >= LENGTH_END:
        end = at + LENGTH_END + _number(at + _LENGTH_AT, at + LENGTH_END)
        if end > data_end:
            # A broker always sends the first one whole.
            return (DAMAGED if at == base else count), position
        if (
            end - at < HEADER_BYTES
            or byte_at(at + _MAGIC_AT) != MAGIC
            or _number(at + CRC_AT, at + ATTRIBUTES_AT) != _crc32c(at + ATTRIBUTES_AT, end)
        ):
            return DAMAGED, position
        first = _number(at, at + _LENGTH_AT)
        last = first + _number(at + _LAST_DELTA_AT, at + _FIRST_TIME_AT)
        attributes = _number(at + ATTRIBUTES_AT, at + _LAST_DELTA_AT)
        producer = _number(at + _PRODUCER_AT, at + _PRODUCER_AT + 8)
        record_count = _number(at + _COUNT_AT, at + HEADER_BYTES)
        while begun < len(aborted) and aborted[begun, 1] <= last:
            begun += 1
        wanted = record_count > 0 and last >= position
        if attributes & _CONTROL:
            # Compaction can leave a marker empty.
            kind = _marker_kind(at + HEADER_BYTES, end) if record_count else 1
            if kind == DAMAGED:
                return DAMAGED, position
            for row in range(ended, begun):
                if kind == _ABORT and aborted[row, 0] == producer:
                    aborted[row, 0] = aborted[ended, 0]
                    ended += 1
            wanted = False
        elif attributes & TRANSACTIONAL:
            for row in range(ended, begun):
                wanted &= aborted[row, 0] != producer
        if wanted:
            time_at = at + (_LAST_TIME_AT if attributes & _APPEND_TIME else _FIRST_TIME_AT)
            batches[count, START] = at + HEADER_BYTES - base
            batches[count, END] = end - base
            batches[count, ATTRIBUTES] = attributes
            batches[count, COUNT] = record_count
            batches[count, FIRST_OFFSET] = first
            batches[count, LAST_OFFSET] = last
            batches[count, TIME_MS] = _number(time_at, time_at + 8)
            count += 1
        position = max(position, last + 1)
        at = end
    return count, position


@kernel
def tally(batches: Table) -> tuple[int, int]:
    """How many records they claim, and how many of the batches are compressed."""
    record_count = compressed_count = 0
    for batch in range(len(batches)):
        record_count += batches[batch, COUNT]
        compressed_count += batches[batch, ATTRIBUTES] & CODEC_MASK != 0
    return record_count, compressed_count


@kernel
def whole_records(data: Bytes, count_max: int) -> tuple[int, int]:
    """How many records lie wholly within the data, which starts with one, and where the last of them ends."""
    base = at = _address(data.ctypes.data)
    data_end, count = base + len(data), 0
    while count < count_max:
        _, _, end = _field(at, data_end)
        if end > data_end:
            break
        at = end
        count += 1
    return count, at - base


@kernel
def find_records(data: Bytes, batches: Table, position: int, table: Table) -> int:
    """Fills a Packed's table from batches that are not compressed. Returns how many rows, or DAMAGED."""
    base, count = _address(data.ctypes.data), 0
    for batch in range(len(batches)):
        at, batch_end = base + batches[batch, START], base + batches[batch, END]
        first, least_delta = batches[batch, FIRST_OFFSET], 0
        for _ in range(batches[batch, COUNT]):
            at, size, end = _field(at, batch_end)
            if size < 0 or end > batch_end:
                return DAMAGED
            time_delta, at = _varint(at + 1, end)
            delta, at = _varint(at, end)
            key_at, key_bytes, at = _field(at, end)
            value_at, value_bytes, at = _field(at, end)
            # The headers follow, or at least their count.
            if at >= end or delta < least_delta or delta > batches[batch, LAST_OFFSET] - first:
                return DAMAGED
            at, least_delta = end, delta + 1
            if first + delta >= position:
                position = first + delta + 1
                table[count, KEY_AT] = key_at - base
                table[count, KEY_BYTES] = key_bytes
                table[count, VALUE_AT] = value_at - base
                table[count, VALUE_BYTES] = value_bytes
                table[count, OFFSET] = first + delta
                appended = batches[batch, ATTRIBUTES] & _APPEND_TIME
                table[count, TIMESTAMP_MS] = batches[batch, TIME_MS] + (0 if appended else time_delta)
                count += 1
        if at != batch_end:
            return DAMAGED
    return count


@part
def _varint_bytes(value: int) -> int:
    bits, size = (value << 1) ^ (value >> 63), 1
    while bits > 127:
        bits >>= 7
        size += 1
    return size


@part
def _put_varint(at: int, value: int) -> int:
    bits = (value << 1) ^ (value >> 63)
    while bits > 127:
        put_byte(at, bits | 128)
        bits >>= 7
        at += 1
    put_byte(at, bits)
    return at + 1


@part
def _put_field(at: int, source: int, size: int) -> int:
    at = _put_varint(at, size)
    copy(at, source, max(size, 0))
    return at + max(size, 0)


@kernel
def measure_batch(table: Table, first: int, bytes_max: int) -> tuple[int, int]:
    """The row at which a batch that starts at `first` ends, and the most room that it takes. It has at least one."""
    end, room = first, 0
    while end < len(table):
        size = max(table[end, KEY_BYTES], 0) + max(table[end, VALUE_BYTES], 0) + _RECORD_OVERHEAD_MAX
        if end > first and room + size > bytes_max:
            break
        room += size
        end += 1
    return end, room


@kernel
def put_records(data: int, table: Table, first: int, end: int, body: Bytes) -> int:
    """Writes those rows of a Packed as a batch's records, and returns their size."""
    start = at = _address(body.ctypes.data)
    for row in range(first, end):
        key_bytes, value_bytes = table[row, KEY_BYTES], table[row, VALUE_BYTES]
        size = _varint_bytes(row - first) + _varint_bytes(key_bytes) + _varint_bytes(value_bytes)
        # A zero each for the attributes, the time's difference and the count of headers.
        at = _put_varint(at, size + max(key_bytes, 0) + max(value_bytes, 0) + 3)
        put_byte(at, 0)
        put_byte(at + 1, 0)
        at = _put_varint(at + 2, row - first)
        at = _put_field(at, data + table[row, KEY_AT], key_bytes)
        at = _put_field(at, data + table[row, VALUE_AT], value_bytes)
        put_byte(at, 0)
        at += 1
    return at - start
