"""The latest value of each key, as compaction would leave it."""

import pytest

from marginstream.kafka.compacted import keep_latest


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ([(b"a", b"1"), (b"b", b"2"), (b"a", b"3")], [(b"b", b"2"), (b"a", b"3")]),
        ([(b"a", b"1"), (b"a", None), (b"never written", None)], []),
        ([(b"a", b"1"), (b"b", b"2"), (b"a", None), (b"a", b"3")], [(b"b", b"2"), (b"a", b"3")]),
        ([(b"a", b""), (b"", b"empty key"), (None, b"no key")], [(b"a", b""), (b"", b"empty key")]),
    ],
)
def test_each_key_that_is_not_deleted_comes_once_where_it_was_last_written(records, expected):
    latest = {}
    for key, value in records:
        keep_latest(latest, key, value)
    assert list(latest.items()) == expected
