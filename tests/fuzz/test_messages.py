"""No message stops its partition: it is applied or refused, and the book can still be reported, saved and restored."""

import json
import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from marginstream.messages import Refusal, decode_event, decode_result, encode
from tests.fuzz.mutations import edits, fuzzing, mutated
from tests.support.books import Bench, load
from tests.support.changes import collateral, snapshot, trade
from tests.support.markets import FUTURES

OPTION = {"product": "N1", "type": "OOP", "period": "202703", "right": "C", "strike": 380.5, "exchange": "OSE"}
CHANGES = [
    trade("a", "N1", 3, revision=1, house="JSCC", customer=""),
    trade("b", OPTION, 2, gross="long"),
    snapshot(
        20,
        [{"instrument": "N1", "net": 5, "account_type": "member"}, {"instrument": OPTION, "long": 2, "intra_long": 1}],
        revision=0,
        currency="JPY",
        long_option_value=False,
    ),
    collateral(20, 1500.25),
]
EVENT = {"house": "JSCC", "files": [{"uri": "file:///set.zip", "sha256": "0" * 64}], "options": {"add_on": "max"}}

_times = st.builds("{}{}".format, st.datetimes().map(lambda time: time.isoformat()), st.sampled_from(["Z", "-23:59"]))
_edges = st.sampled_from(["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:60-23:59", 2**31 - 1, 10**10 - 1, 10**15 - 1])
_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | _times | _edges,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from([*OPTION, "instrument", "net"]), inner),
    max_leaves=4,
)


def _with_field(change):
    return st.builds(lambda field, value: change | {field: value}, st.sampled_from(list(change)), _values)


def _encoded(change):
    return json.dumps(change).encode()


_changes = st.sampled_from(CHANGES)
payloads = st.builds(mutated, _changes.map(_encoded), edits) | _changes.flatmap(_with_field).map(_encoded)
keys = st.sampled_from([None, b"JSCC|F|A|", b"JSCC|F|%|", b"|||"]) | st.binary(max_size=8)


@pytest.fixture(scope="module")
def version(tmp_path_factory):
    return load(tmp_path_factory.mktemp("set"), FUTURES)


@fuzzing
@given(st.lists(payloads, min_size=1, max_size=6), keys)
def test_changes(version, payloads, key):
    book = Bench()
    book.use(version)
    book.send(trade("a", "N1", 1), collateral(1, 10**6))
    for payload in payloads:
        book.send(payload, key=key)
    for message in (*book.last.values(), *book.alerts):
        assert not re.search(rb'"(requirement|collateral)":[\d.-]+[eE]', encode(message))
    for result in book.last.values():
        assert decode_result(encode(result)).requirement == result.requirement
        assert "a fault in marginstream" not in (result.reason or "")
    book.restart()
    assert book.send(trade("t", "N2", 2, account="UNTOUCHED"))["UNTOUCHED", "IDX"] == ("complete", 200)


@fuzzing
@given(payloads, keys)
def test_a_refusal_can_be_published_and_marks_an_account_if_the_key_names_one(version, payload, key):
    book = Bench()
    book.use(version)
    if refusal := book.book.take(payload, key, 0, 2 * 10**12):
        assert json.loads(encode(refusal.reject("topic", 0, 0, payload)))["detail"]
        assert key != b"JSCC|F|A|" or list(book.send().values()) == [("incomplete", None)]


@fuzzing
@given(st.builds(mutated, st.just(_encoded(EVENT)), edits) | _with_field(EVENT).map(_encoded))
def test_parameter_events(payload):
    with suppress(Refusal):
        assert len(decode_event(payload).version) == 12
