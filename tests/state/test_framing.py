import pytest

from marginstream.kafka.errors import FatalError
from marginstream.state import framing
from marginstream.state.framing import Framing
from marginstream.state.records import FORMAT


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(framing, "PART_BYTES", 4)


def joined(reader, records):
    return [(key, body) for key, value in records if (body := reader.join(key, value)) is not None]


@pytest.mark.parametrize(("size", "parts"), [(0, 1), (1, 1), (4, 1), (5, 2), (8, 2), (45, 12)])
def test_a_record_is_whole_again_at_its_last_part(size, parts):
    body, reader = bytes(range(size)), Framing(3)
    records = list(Framing(3).split(b"a7", body, 1))
    assert len(dict(records)) == parts
    assert joined(reader, records[:-1]) == []
    assert joined(reader, records[-1:]) == [(b"a7", body)]


def test_the_header_is_the_format_the_partition_count_the_sequence_and_the_count_of_parts():
    header = bytes.fromhex("01  03000000  0900000000000000  02000000")
    assert list(Framing(3).split(b"a7", b"hello", 9)) == [(b"+1/a7", header + b"o"), (b"a7", header + b"hell")]


@pytest.mark.parametrize("restarts", [False, True])
def test_no_part_is_left_behind_when_a_record_shrinks_or_goes(restarts):
    writer, topic = Framing(1), {}

    def left_after(records):
        nonlocal writer
        for key, value in records:
            topic.pop(key, None)
            topic.update({key: value} if value else {})
        if restarts:
            joined(writer := Framing(1), topic.items())
        return set(topic)

    assert left_after(writer.split(b"j1", b"x" * 12, 1)) == {b"j1", b"+1/j1", b"+2/j1"}
    assert left_after(writer.split(b"j1", b"x" * 8, 2)) == {b"j1", b"+1/j1"}
    assert left_after(writer.delete(b"j1")) == set()


@pytest.mark.parametrize("stale_part_read", [False, True])
def test_parts_of_two_versions_are_never_joined(stale_part_read):
    writer, reader = Framing(1), Framing(1)
    first, second, third = (list(writer.split(b"a0", bytes([n]) * 8, n)) for n in (1, 2, 3))
    assert joined(reader, [*first[:stale_part_read], second[-1]]) == []
    assert reader.broken == {b"a0"}
    assert joined(reader, third) == [(b"a0", b"\3" * 8)]
    assert not reader.broken


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda value: bytes([FORMAT + 1]) + value[1:], f"holds format {FORMAT + 1}.*Run the release that wrote it"),
        (lambda value: value[:1] + b"\2" + value[2:], "written for 2 partitions, and the topics now have 1"),
        (lambda value: value[:10], "did not write"),
        (lambda value: b"", "did not write"),
        (lambda value: b'{"someone":"else\'s message"}', "did not write"),
    ],
)
def test_a_record_that_cannot_be_used_is_a_loud_stop(change, said):
    [(key, value)] = Framing(1).split(b"a0", b"x", 1)
    with pytest.raises(FatalError, match=said):
        Framing(1).join(key, change(value))
