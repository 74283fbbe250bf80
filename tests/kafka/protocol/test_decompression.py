"""Batches that unpack to far more than they weigh, as a partition's fetcher and as aiokafka's consumers meet them."""

import gzip
import random
import struct
import tracemalloc
from itertools import chain

import pytest
from aiokafka import TopicPartition, codec
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import CorruptRecordException

from marginstream.kafka.protocol.batches import CompletedFetch, compile_kernels
from marginstream.kafka.protocol.consumer_batches import BoundedMemoryRecords
from marginstream.messages.limits import MESSAGE_BYTES_MAX
from tests.kafka.protocol.raw_batches import CODECS, batch_of, record

MB = 2**20


def by_fetcher(data, position=0):
    fetched = CompletedFetch(data, position)
    while position < fetched.end:
        before, (records, position) = position, fetched.unpack(4 * MB)
        assert position >= before
        yield from ((one.offset, one.key, one.value) for one in records)


def by_consumer(data, position=0):
    records = PartitionRecords(TopicPartition("t", 0), BoundedMemoryRecords(data), [], position, None, None, True, 1)
    return ((one.offset, one.key, one.value) for one in records)


@pytest.fixture(params=[by_fetcher, by_consumer])
def read(request):
    compile_kernels()
    return request.param


def sizes_and_peak(records):
    tracemalloc.start()
    try:
        sizes = [(offset, key[:3], len(value)) for offset, key, value in records]
        return sizes, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", CODECS)
def test_a_long_record_is_cut_and_those_around_it_are_whole(read, name):
    records = [
        record(0, b"a", b"before"),
        record(1, b"key", 80 * MB),
        record(2, b"b", b"long key follows"),
        record(3, 20 * MB, b"12345"),
        record(4, b"c", b"123456", header=20 * MB),
        record(5, b"d", MESSAGE_BYTES_MAX),
        record(6, b"e", b"after"),
    ]
    sizes, peak = sizes_and_peak(read(batch_of(name, 7, chain(*records))))
    assert sizes == [
        (0, b"a", 6), (1, b"key", MESSAGE_BYTES_MAX + 1), (2, b"b", 16), (3, b"   ", 5), (4, b"c", 6),
        (5, b"d", MESSAGE_BYTES_MAX), (6, b"e", 5),
    ]  # fmt: skip
    # The batch unpacks to 128 MB. The snappy library's own buffer is not traced.
    assert peak < 50 * MB


def test_many_large_batches_in_one_answer(read):
    one = batch_of("zstd", 3, chain(*(record(delta, b"key", 700_000) for delta in range(3))))
    data = b"".join(struct.pack(">q", 3 * number) + one[8:] for number in range(100))
    sizes, peak = sizes_and_peak(read(data))
    assert sizes == [(offset, b"key", 700_000) for offset in range(300)]
    assert peak < 15 * MB


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("position", [0, 1500, 2999])
def test_each_record_comes_once_from_any_position(read, name, position):
    rng = random.Random(1)
    pairs = [(rng.choice([None, b"", b"key"]), rng.randbytes(rng.randrange(200)) * 12) for _ in range(3000)]
    data = batch_of(name, 3000, chain(*(record(delta, *pair) for delta, pair in enumerate(pairs))))
    data += batch_of(name, 1, record(0, b"next", None), first=3000)
    expected = [(offset, *pair) for offset, pair in enumerate([*pairs, (b"next", None)])]
    assert list(read(data, position)) == expected[position:]


@pytest.mark.parametrize(("name", "compress"), [("gzip", gzip.compress), ("zstd", codec.zstd_encode)])
def test_several_frames_and_stray_bytes_after_them(read, name, compress):
    frames = [bytes(compress(b"".join(record(delta, None, b"value")))) for delta in range(2)]
    data = batch_of(name, 2, compressed=b"".join(frames) + b"stray bytes")
    assert list(read(data)) == [(0, None, b"value"), (1, None, b"value")]


@pytest.mark.parametrize("name", CODECS)
def test_a_batch_that_ends_within_a_long_record_is_damaged(read, name):
    with pytest.raises(CorruptRecordException):
        list(read(batch_of(name, 1, [b"".join(record(0, b"key", 12 * MB))[: 10 * MB]])))


def test_a_snappy_block_cannot_claim_gigabytes(read):
    with pytest.raises(CorruptRecordException, match="claims more"):
        list(read(batch_of("snappy", 1, compressed=b"\xff\xff\xff\xff\x0f\x00a")))
