"""Kernels that parse and write Kafka's record batches (format version 2).

Every length in a batch comes from the network, so each is checked against the end of the data before it is used.
"""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from marginstream.native.jit import brief_kernel, kernel
from marginstream.native.packed import ABSENT, KEY_AT, KEY_BYTES, OFFSET, TIMESTAMP_MS, VALUE_AT, VALUE_BYTES

Bytes = NDArray[np.uint8]
Table = NDArray[np.int64]

# The positions of the fields in a batch's header. The batch's length is counted from LENGTH_END, and its checksum
# covers everything from ATTRIBUTES_AT on.
_LENGTH_AT, LENGTH_END, ATTRIBUTES_AT, _LAST_DELTA_AT = 8, 12, 21, 23
_FIRST_TIME_AT, _LAST_TIME_AT, _PRODUCER_AT, _COUNT_AT, HEADER_BYTES = 27, 35, 43, 57, 61
# The bits of a batch's attributes.
CODEC_MASK, _LOG_APPEND_TIME, TRANSACTIONAL, _CONTROL = 7, 8, 16, 32
_ABORT_MARKER = 0
# These are numpy integers because numba compiles a function again for each plain constant that it is called with.
_FIRST_BYTE, _INT16, _INT32, _INT64 = (cast(int, np.int64(value)) for value in (0, 2, 4, 8))
RECORD_BYTES_MIN = 7
_RECORD_OVERHEAD_MAX = 23

# The columns of a table of batches. START and END are the positions of a batch's records in the data.
START, END, ATTRIBUTES, COUNT, FIRST_OFFSET, LAST_OFFSET, TIME_MS = range(7)
BATCH_COLUMN_COUNT = 7
CORRUPT = -1


@brief_kernel
def _big_endian(data: Bytes, at: int, size: int) -> int:
    """Reads an integer of `size` bytes. It is unsigned unless it has eight."""
    value = 0
    for index in range(at, at + size):
        value = value << 8 | data[index]
    return value


@brief_kernel
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Reads a zigzag varint. Returns it and the position after it, which is past `end` if it is cut off or too long."""
    bits = shift = 0
    while at < end and shift < 64:
        byte = data[at]
        bits |= (byte & 127) << shift
        at += 1
        if byte < 128:
            return ((bits >> 1) & 0x7FFFFFFFFFFFFFFF) ^ -(bits & 1), at
        shift += 7
    return 0, end + 1


@brief_kernel
def _sized_field(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Finds a record, key or value, each of which follows its length. Returns its start, length and end.

    The end is past `end` if the field does not fit.
    """
    size, at = _varint(data, at, end)
    if size < ABSENT or size > end - at:
        return at, 0, end + 1
    return at, size, at + max(size, 0)


@brief_kernel
def _record(data: Bytes, at: int, batch_end: int) -> tuple[int, int, int, int, int, int, int]:
    """Parses one record. Returns its timestamp and offset deltas, its key's and value's start and length, and its end.

    The end is CORRUPT if the record does not fit in the batch, or its fields do not fit in the record.
    """
    at, size, end = _sized_field(data, at, batch_end)
    if size < 0 or end > batch_end:
        return 0, 0, 0, 0, 0, 0, CORRUPT
    time_delta, at = _varint(data, at + 1, end)
    offset_delta, at = _varint(data, at, end)
    key_at, key_bytes, at = _sized_field(data, at, end)
    value_at, value_bytes, at = _sized_field(data, at, end)
    # At least the count of headers must follow the value.
    if at >= end:
        return 0, 0, 0, 0, 0, 0, CORRUPT
    return time_delta, offset_delta, key_at, key_bytes, value_at, value_bytes, end


@kernel
def find_batches(data: Bytes, position: int, aborted: Table, batches: Table) -> tuple[int, int]:
    """Fills `batches` with those that hold committed records at or after the offset `position`.

    `data` holds whole batches whose lengths have been checked. `aborted` has the producer id and first offset of each
    aborted transaction, in order of offset, and is overwritten. Returns the number of rows filled, or CORRUPT, and the
    offset to fetch next.
    """
    # The aborted transactions in the rows from `ended` to `begun` are those that are open at the current batch.
    ended = begun = 0
    at, count = _FIRST_BYTE, 0
    while at < len(data):
        end = at + LENGTH_END + _big_endian(data, at + _LENGTH_AT, _INT32)
        first = _big_endian(data, at, _INT64)
        last = first + _big_endian(data, at + _LAST_DELTA_AT, _INT32)
        attributes = _big_endian(data, at + ATTRIBUTES_AT, _INT16)
        producer = _big_endian(data, at + _PRODUCER_AT, _INT64)
        record_count = _big_endian(data, at + _COUNT_AT, _INT32)
        while begun < len(aborted) and aborted[begun, 1] <= last:
            begun += 1
        is_abort_marker = is_aborted = False
        # Compaction can leave a control batch with no marker in it.
        if attributes & _CONTROL and record_count:
            _, _, key_at, key_bytes, _, _, _ = _record(data, at + HEADER_BYTES, end)
            if key_bytes < 4:
                return CORRUPT, position
            is_abort_marker = _big_endian(data, key_at + 2, _INT16) == _ABORT_MARKER
        for row in range(ended, begun):
            if attributes & TRANSACTIONAL and aborted[row, 0] == producer:
                is_aborted = True
                if is_abort_marker:
                    aborted[row, 0] = aborted[ended, 0]
                    ended += 1
        if record_count and last >= position and not is_aborted and not attributes & _CONTROL:
            time_at = at + (_LAST_TIME_AT if attributes & _LOG_APPEND_TIME else _FIRST_TIME_AT)
            batches[count, START] = at + HEADER_BYTES
            batches[count, END] = end
            batches[count, ATTRIBUTES] = attributes
            batches[count, COUNT] = record_count
            batches[count, FIRST_OFFSET] = first
            batches[count, LAST_OFFSET] = last
            batches[count, TIME_MS] = _big_endian(data, time_at, _INT64)
            count += 1
        position = max(position, last + 1)
        at = end
    return count, position


@kernel
def count_whole_records(data: Bytes, count_max: int) -> tuple[int, int]:
    """Returns how many records lie wholly within `data`, which starts with one, and where the last of them ends."""
    at, count = _FIRST_BYTE, 0
    while count < count_max:
        _, _, end = _sized_field(data, at, len(data))
        if end > len(data):
            break
        at = end
        count += 1
    return count, at


@kernel
def find_records(data: Bytes, batches: Table, position: int, table: Table) -> int:
    """Fills a Packed's table with the records at or after the offset `position`, from batches that are not compressed.

    Returns the number of rows filled, or CORRUPT.
    """
    count = 0
    for batch in range(len(batches)):
        at, batch_end = batches[batch, START], batches[batch, END]
        first, previous_delta = batches[batch, FIRST_OFFSET], -1
        has_broker_time = batches[batch, ATTRIBUTES] & _LOG_APPEND_TIME
        for _ in range(batches[batch, COUNT]):
            time_delta, delta, key_at, key_bytes, value_at, value_bytes, at = _record(data, at, batch_end)
            if at == CORRUPT or not previous_delta < delta <= batches[batch, LAST_OFFSET] - first:
                return CORRUPT
            previous_delta = delta
            if first + delta >= position:
                position = first + delta + 1
                table[count, KEY_AT] = key_at
                table[count, KEY_BYTES] = key_bytes
                table[count, VALUE_AT] = value_at
                table[count, VALUE_BYTES] = value_bytes
                table[count, OFFSET] = first + delta
                table[count, TIMESTAMP_MS] = batches[batch, TIME_MS] + (0 if has_broker_time else time_delta)
                count += 1
        if at != batch_end:
            return CORRUPT
    return count


@brief_kernel
def _varint_bytes(value: int) -> int:
    bits, size = (value << 1) ^ (value >> 63), 1
    while bits > 127:
        bits >>= 7
        size += 1
    return size


@brief_kernel
def _put_varint(body: Bytes, at: int, value: int) -> int:
    """Writes a zigzag varint, and returns the position after it."""
    bits = (value << 1) ^ (value >> 63)
    while bits > 127:
        body[at] = bits & 127 | 128
        bits >>= 7
        at += 1
    body[at] = bits
    return at + 1


@brief_kernel
def _put_sized_field(body: Bytes, at: int, data: Bytes, start: int, size: int) -> int:
    """Writes a key or a value after its length, and returns the position after it."""
    at = _put_varint(body, at, size)
    # Unsigned indexes cannot count from the end, which lets LLVM copy many bytes at a time.
    for index in range(size):
        body[np.uint64(at + index)] = data[np.uint64(start + index)]
    return at + max(size, 0)


@brief_kernel
def measure_batch(table: Table, first: int, bytes_max: int) -> tuple[int, int]:
    """Chooses the rows of a batch that starts at the row `first`. A batch has at least one, however large it is.

    Returns the row after its last, and an upper bound on the size of its records.
    """
    end, total = first, 0
    while end < len(table):
        size = max(table[end, KEY_BYTES], 0) + max(table[end, VALUE_BYTES], 0) + _RECORD_OVERHEAD_MAX
        if end > first and total + size > bytes_max:
            break
        total += size
        end += 1
    return end, total


@kernel
def put_records(data: Bytes, table: Table, body: Bytes) -> int:
    """Writes the records of a Packed into `body` as a batch holds them, and returns their size."""
    at = _FIRST_BYTE
    for row in range(len(table)):
        key_bytes, value_bytes = table[row, KEY_BYTES], table[row, VALUE_BYTES]
        size = _varint_bytes(row) + _varint_bytes(key_bytes) + _varint_bytes(value_bytes)
        # The attributes, the timestamp delta and the count of headers are each one byte of zero.
        at = _put_varint(body, at, size + max(key_bytes, 0) + max(value_bytes, 0) + 3)
        body[at] = body[at + 1] = 0
        at = _put_varint(body, at + 2, row)
        at = _put_sized_field(body, at, data, table[row, KEY_AT], key_bytes)
        at = _put_sized_field(body, at, data, table[row, VALUE_AT], value_bytes)
        body[at] = 0
        at += 1
    return at
