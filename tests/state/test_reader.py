"""What is missing from the state topic stops the worker, since a margin without it would be too low."""

import random

import pytest

from marginstream.book import Book
from marginstream.kafka.errors import FatalError
from marginstream.state import StateReader, restore
from tests.state.record import recorded

_, RECORDS = recorded(1)
ENTRIES = [key for key, _ in RECORDS if key[:1] == b"j"]


def reader_of(records, **options):
    reader = StateReader(1, **options)
    reader.apply_all(records)
    return reader


def read_whole(records):
    reader_of(records).check_whole()


def restore_book(records):
    restore(records, 1, Book())


both_readers = pytest.mark.parametrize("read", [read_whole, restore_book])


def without(*lost):
    return [(key, value) for key, value in RECORDS if key not in lost]


def test_an_empty_topic_and_a_whole_one_pass():
    for records, account_count in (([], 0), (RECORDS, 6)):
        reader = reader_of(records)
        reader.check_whole()
        assert len(reader.accounts) == account_count


# Without the last changelog entry, the topic is as it was a transaction earlier.
@pytest.mark.parametrize("lost", [key for key, _ in RECORDS if key != ENTRIES[-1]], ids=bytes.decode)
@both_readers
def test_the_loss_of_any_record_is_a_loud_stop(lost, read):
    with pytest.raises(FatalError, match=r"records have been deleted.*--topic-prefix"):
        read(without(lost))


@pytest.mark.parametrize("count", range(1, len(RECORDS)))
@both_readers
def test_a_topic_whose_start_was_deleted_is_a_loud_stop(count, read):
    with pytest.raises(FatalError, match="records have been deleted"):
        read(RECORDS[count:])


def test_a_reader_that_keeps_no_trades_does_not_miss_them():
    reader = reader_of(
        [(key, value) for key, value in RECORDS if key.rpartition(b"/")[2][:1] != b"t"], with_trades=False
    )
    reader.check_whole()
    assert (len(reader.accounts), reader.segments) == (6, {})


@pytest.mark.parametrize("kind", "ajlt")
def test_a_damaged_record_is_named(kind):
    damaged = next(key for key, _ in RECORDS if key[:1] == kind.encode())
    with pytest.raises(FatalError, match=f"{damaged!r} is damaged"):
        reader_of((key, value[:17] + b"\xc1" if key == damaged else value) for key, value in RECORDS)


def test_a_restore_stops_at_a_record_that_is_cut_anywhere():
    for cut, whole in RECORDS:
        for end in range(len(whole)) if cut[:1] == b"a" else (len(whole) - 1,):
            with pytest.raises(FatalError):
                restore_book([(key, whole[:end] if key == cut else value) for key, value in RECORDS])


def test_no_damage_to_a_record_crashes_a_restore():
    draw, stops = random.Random(1), 0
    for _ in range(1500):
        damaged, whole = draw.choice([record for record in RECORDS if record[0][:1] in b"aj"])
        at = draw.randrange(17, len(whole))
        corrupt = whole[:at] + bytes([draw.randrange(256)]) + whole[at + 1 :]
        try:
            restore_book([(key, corrupt if key == damaged else value) for key, value in RECORDS])
        except FatalError:
            stops += 1
    assert stops > 500
