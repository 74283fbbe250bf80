"""The latest value of each key, as compaction would leave it."""

import pytest

from marginstream.kafka.compacted import keep_latest, read_latest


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


async def test_the_state_is_read_from_where_the_topic_starts_up_to_the_mark(
    deployment, brokers, client, state, monkeypatch
):
    monkeypatch.setattr("marginstream.kafka.compacted.FETCH_BYTES", 1)
    for key, value in [(b"gone", b"0"), (b"a", b"1"), (b"b", b"2"), (b"a", b"3"), (b"mark", None), (b"b", b"late")]:
        deployment.send(value, topic="state", key=key)
    brokers.delete_before("state", 1)
    latest = await read_latest(client, state, 4, lambda: None)
    assert list(latest.items()) == [(b"b", b"2"), (b"a", b"3")]
    with pytest.raises(TimeoutError, match=r"delete\.retention\.ms"):
        await read_latest(client, state, 0, lambda: None)
