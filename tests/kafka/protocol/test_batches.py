"""Record batches against aiokafka's own codec, and damaged."""

import random
import struct

import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from marginstream.kafka.protocol.batches import CompletedFetch, bodies_of, seal
from marginstream.native.packed import Packed

APPEND_TIME, TRANSACTIONAL, CONTROL = 8, 16, 32
ABORT, COMMIT = 0, 1
SIZES = [None, 0, 1, 63, 64, 8191, 8192, 20_000]
PAIRS = [tuple(None if size is None else b"x" * size for size in (key, value)) for key in SIZES for value in SIZES]


def checked(data):
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


def batch(first, records, *, codec=0, flags=0, producer=-1, last=None):
    """Each record is its offset, time, key and value. The rest is filled in as a broker would."""
    builder = DefaultRecordBatchBuilder(2, codec, False, producer, 0, 0, 2**24)
    for offset, time, key, value in records:
        builder.append(offset - first, time, key, value, [("trace", b"1"), ("none", None)][: offset % 3])
    data = bytearray(builder.build())
    struct.pack_into(">q", data, 0, first)
    data[22] |= flags
    if last is not None:
        struct.pack_into(">i", data, 23, last - first)
    return checked(data)


def written(offset, producer):
    return batch(offset, [(offset, 0, None, b"")], flags=TRANSACTIONAL, producer=producer)


def marker(offset, producer, kind):
    records = [] if kind is None else [(offset, 0, struct.pack(">hh", 0, kind), bytes(6))]
    return batch(offset, records, flags=TRANSACTIONAL | CONTROL, producer=producer, last=offset)


def read(data, position=0, aborted=(), bytes_max=2**30):
    fetched, found = CompletedFetch(data, position, aborted), []
    while position < fetched.end:
        records, position = fetched.unpack(bytes_max)
        found += [(one.offset, one.timestamp_ms, one.key, one.value) for one in records]
    return found, position


@pytest.mark.parametrize("bytes_max", [0, 2**30])
def test_every_codec_in_one_answer_with_headers_and_nulls(bytes_max):
    records = [(offset, 10**12 + offset % 7 * 1000, *pair) for offset, pair in enumerate(PAIRS * 6, 2**40)]
    parts = [records[start : start + len(PAIRS)] for start in range(0, len(records), len(PAIRS))]
    data = b"".join(batch(part[0][0], part, codec=codec % 5) for codec, part in enumerate(parts))
    assert read(data, 2**40, bytes_max=bytes_max) == (records, 2**40 + len(records))


def test_unpacking_stops_once_it_has_enough():
    data = b"".join(batch(offset, [(offset, 0, None, bytes(1000))], codec=4) for offset in range(10))
    records, position = CompletedFetch(data, 0).unpack(2500)
    assert (len(records), position) == (3, 3)


def test_the_brokers_time_replaces_the_producers():
    records = [(0, 5, None, b"a"), (1, 2, None, b"b"), (2, 9, None, b"c")]
    assert [time for _, time, _, _ in read(batch(0, records))[0]] == [5, 2, 9]
    assert [time for _, time, _, _ in read(batch(0, records, flags=APPEND_TIME))[0]] == [9, 9, 9]


@pytest.mark.parametrize(("position", "offsets"), [(0, [12, 15]), (12, [12, 15]), (13, [15]), (16, []), (25, [])])
def test_a_position_within_a_compacted_batch(position, offsets):
    data = batch(10, [(12, 0, b"a", b""), (15, 0, b"b", b"")], last=19) + batch(20, [], last=29)
    found, end = read(data, position)
    assert ([offset for offset, *_ in found], end) == (offsets, 30)


def test_only_committed_records_are_read():
    log = [
        written(0, 7), written(1, 8), written(2, 9), marker(3, 9, COMMIT), marker(4, 8, ABORT), written(5, 8),
        written(6, 7), batch(7, [(7, 0, None, b"")]), marker(8, 7, ABORT), marker(9, 8, COMMIT), written(10, 7),
        marker(11, 7, COMMIT), marker(12, 6, None), marker(13, 5, ABORT), written(14, 7), marker(15, 7, ABORT),
    ]  # fmt: skip
    found, end = read(b"".join(log), aborted=[(7, 14), (8, 1), (7, 0)])
    assert ([offset for offset, *_ in found], end) == ([2, 5, 7, 10], 16)


def test_a_batch_that_is_cut_off_is_left_for_the_next_fetch():
    first, second = written(0, 1), written(1, 1)
    for size in range(len(second)):
        assert read(first + second[:size]) == ([(0, 0, None, b"")], 1)


@pytest.mark.parametrize("codec", range(5))
def test_any_changed_byte_under_the_checksum_is_refused(codec):
    data = batch(0, [(offset, 0, b"key", b"value" * 9) for offset in range(3)], codec=codec)
    for at in range(16, len(data)):
        with pytest.raises(CorruptRecordException):
            read(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])


@pytest.mark.parametrize("codec", range(5))
def test_damage_with_a_good_checksum_never_points_outside_the_data(codec):
    rng, refused = random.Random(codec), 0
    whole = batch(0, [(offset, offset, b"key", b"value" * offset) for offset in range(6)], codec=codec)
    for _ in range(2000):
        data = bytearray(whole)
        at, size = rng.randrange(21, len(data)), rng.choice([1, 1, 2, 10])
        data[at : at + size] = bytes(rng.choice([0, 1, 127, 128, 255, rng.randrange(256)]) for _ in range(size))
        struct.pack_into(">i", data, 8, len(data) - 12)
        try:
            records, _ = CompletedFetch(checked(data), 0).unpack(2**20)
        except CorruptRecordException:
            refused += 1
            continue
        for key_at, key_bytes, value_at, value_bytes, *_ in records.table.tolist():
            assert 0 <= key_at <= key_at + max(key_bytes, 0) <= value_at
            assert value_at + max(value_bytes, 0) <= len(records.data)
            assert min(key_bytes, value_bytes) >= -1
    assert 0 < refused < 2000


@pytest.mark.parametrize("bytes_max", [0, 30_000, 10**6])
def test_aiokafka_reads_what_is_written(bytes_max):
    pairs, found = [*PAIRS, *[(b"k", b"v")] * 9000, (b"noise", random.Random(1).randbytes(10_000))], []
    for body in bodies_of(Packed.of(pairs), bytes_max):
        assert len(body.data) <= bytes_max or body.record_count == 1
        one = MemoryRecords(seal(body, 2**40, 3, 77, 10**12)).next_batch()
        assert one.validate_crc()
        assert (one.is_transactional, one.producer_id, one.producer_epoch, one.base_sequence) == (True, 2**40, 3, 77)
        records = list(one)
        assert [(r.offset, r.timestamp) for r in records] == [(offset, 10**12) for offset in range(one.next_offset)]
        found += [(record.key, record.value) for record in records]
    assert found == pairs
