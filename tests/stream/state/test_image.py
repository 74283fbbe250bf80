"""What is missing from the state topic stops the worker, since a margin without it would be too low."""

import pytest

from marginstream.stream.halt import Halt
from marginstream.stream.state import Image
from tests.stream.state.record import recorded

_, RECORDS = recorded(1)
JOURNALS = [key for key, _ in RECORDS if key[:1] == b"j"]


def image_of(records, **options):
    image = Image(1, **options)
    image.apply_all(records)
    return image


def without(*lost):
    return [(key, value) for key, value in RECORDS if key not in lost]


def test_an_empty_topic_and_a_whole_one_pass():
    for records, account_count in (([], 0), (RECORDS, 6)):
        image = image_of(records)
        image.check_whole()
        assert len(image.accounts) == account_count


# Without the last journal, the topic is as it was a transaction earlier.
@pytest.mark.parametrize("lost", [key for key, _ in RECORDS if key != JOURNALS[-1]], ids=bytes.decode)
def test_the_loss_of_any_record_is_a_loud_stop(lost):
    with pytest.raises(Halt, match=r"records have been deleted.*--topic-prefix"):
        image_of(without(lost)).check_whole()


@pytest.mark.parametrize("count", range(1, len(RECORDS)))
def test_a_topic_whose_start_was_deleted_is_a_loud_stop(count):
    with pytest.raises(Halt, match="records have been deleted"):
        image_of(RECORDS[count:]).check_whole()


def test_a_reader_that_keeps_no_trades_does_not_miss_them():
    image = image_of([(key, value) for key, value in RECORDS if key.rpartition(b"/")[2][:1] != b"t"], with_trades=False)
    image.check_whole()
    assert (len(image.accounts), image.segments) == (6, {})


@pytest.mark.parametrize("kind", "ajlt")
def test_a_damaged_record_is_named(kind):
    damaged = next(key for key, _ in RECORDS if key[:1] == kind.encode())
    with pytest.raises(Halt, match=f"{damaged!r} is damaged"):
        image_of((key, value[:17] + b"\xc1" if key == damaged else value) for key, value in RECORDS)
