"""The latest value of each key, against a dict."""

import random

import pytest

from marginstream.kafka.compacted import Latest
from marginstream.native.packed import Packed


@pytest.mark.parametrize("slack_bytes", [0, 2**30])
@pytest.mark.parametrize("key_count", [1, 30, 3000])
def test_each_key_that_is_not_deleted_comes_once_where_it_was_last_written(monkeypatch, slack_bytes, key_count):
    monkeypatch.setattr("marginstream.kafka.compacted.SLACK_BYTES", slack_bytes)
    rng, latest, expected = random.Random(key_count), Latest(), {}
    for _ in range(40):
        records = [
            (b"a%d" % rng.randrange(key_count), rng.choice([None, b"", rng.randbytes(rng.randrange(200))]))
            for _ in range(rng.randrange(200))
        ]
        latest.add(Packed.of([*records, (None, b"no key"), (b"", b"empty key")]))
        for key, value in [*records, (b"", b"empty key")]:
            expected.pop(key, None)
            if value is not None:
                expected[key] = value
    assert [record[:2] for part in latest.parts() for record in part] == list(expected.items())
