"""No message stops its partition: it is applied or refused, and the book can still be reported, saved and restored."""

import json
import re
from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from marginstream.messages import (
    Refusal,
    decode_close,
    decode_control,
    decode_decision,
    decode_event,
    decode_price,
    decode_result,
    encode,
)
from tests.fuzz.mutations import edits, fuzzing, mutated
from tests.support.books import Bench, load
from tests.support.changes import (
    close,
    collateral,
    order,
    order_end,
    price,
    restriction,
    snapshot,
    stamp,
    trade,
    transfer,
)
from tests.support.markets import FUTURES
from tests.support.priced_market import entry, load_priced_market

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
PRICED = [
    trade("a", "MAR", -3, revision=1, price=50_010.5, fee=825),
    trade("b", "PUT", 2, 150, price="1990.25", fee=0.5),
    transfer("d", 120, cash=500_000.25, securities=-1000, currency="JPY", revision=0),
    snapshot(20, [entry("JGB", 2, 134.25), entry("PUT", -1)], cash=-3000.5, securities=7, revision=0),
    price("MAR", 49_000.5, 30) | {"house": "JSCC"},
    price(OPTION | {"product": "NK225E", "period": "202503", "strike": 55_000, "exchange": ""}, "-0.5", 40),
    close(100, 2000, house="JSCC", business_date="2025-01-06", revision=1),
]
ORDERS = [
    order("o", "MAR", 3, revision=1, price=50_010.5, placed=True, expires=stamp(5000), request_id="r"),
    order("p", "PUT", 2, gross="short", price="1990.25", placed=False),
    order("q", OPTION | {"product": "NK225E", "period": "202503", "strike": 55_000, "exchange": ""}, -1),
    order_end("o", filled=2),
    order_end("o", withdraws="r"),
    trade("f", "MAR", 1, price=50_000, order_id="o"),
    restriction("close_only", house="JSCC", firm="F", account="A", note="why"),
]
EVENT = {"house": "JSCC", "files": [{"uri": "file:///set.zip", "sha256": "0" * 64}], "options": {"add_on": "max"}}

_times = st.builds("{}{}".format, st.datetimes().map(lambda time: time.isoformat()), st.sampled_from(["Z", "-23:59"]))
_edges = st.sampled_from(["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:60-23:59", 2**31 - 1, 10**10 - 1, 10**15 - 1])
_amounts = st.sampled_from([999_999_999, -999_999_999, "999999999.999999999", "1e-9", "1e-400", "-0.0", "NaN", "1E+3"])
_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | _times | _edges | _amounts,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from([*OPTION, "instrument", "net"]), inner),
    max_leaves=4,
)


def _with_field(change):
    return st.builds(lambda field, value: change | {field: value}, st.sampled_from(list(change)), _values)


def _encoded(change):
    return json.dumps(change).encode()


def _damaged(messages):
    return st.builds(mutated, messages.map(_encoded), edits) | messages.flatmap(_with_field).map(_encoded)


payloads = _damaged(st.sampled_from(CHANGES))
priced_payloads = st.sampled_from(PRICED).flatmap(lambda one: st.tuples(st.just(one["type"]), _damaged(st.just(one))))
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


@pytest.fixture(scope="module")
def priced_version(tmp_path_factory):
    rules = "loss_cut_at = 1.25\nclosing_meets_call = true"
    return load_priced_market(tmp_path_factory.mktemp("set"), house_rules=rules)._replace(priced_at={})


@fuzzing
@given(st.lists(priced_payloads, min_size=1, max_size=6))
def test_prices_closes_and_money(priced_version, payloads):
    book = Bench(restarts=True)
    book.use(priced_version)
    book.send(snapshot(0, [entry("MAR", 2, 50_000), entry("CALL", -1)], cash=1), trade("a", "MAR", 1, price=50_000))
    book.close(close(90, 2000))
    for kind, payload in payloads:
        with suppress(Refusal):
            if kind == "price":
                book.marks.take(decode_price(payload), 2 * 10**15)
            elif kind == "close":
                book.book.close(decode_close(payload))
        book.send(*[payload] * (kind not in ("price", "close")), key=b"JSCC|F|A|")
    for one in book.valuations:
        gains = sum(map(Fraction, (one.cash, one.securities, one.pnl, one.premium, one.option_change)))
        assert one.equity == gains - Fraction(one.fees) == Fraction(one.excess) + Fraction(one.owed)
    for message in (*book.valuations, *book.alerts, *book.calls):
        json.loads(encode(message), parse_float=_without_exponent)
    assert all(0 <= call.outstanding <= call.amount for call in book.calls)
    book.send(snapshot(0, [entry("OIL", 1, 51_000)], cash=7, account="UNTOUCHED"))
    assert [(one.status, one.equity) for one in book.valuations if one.account == "UNTOUCHED"] == [("complete", 50_007)]


@fuzzing
@given(st.lists(_damaged(st.sampled_from(ORDERS)), min_size=1, max_size=6))
def test_orders_and_restrictions(priced_version, payloads):
    book = Bench(restarts=True)
    book.use(priced_version)
    book.send(snapshot(0, [entry("JUN", 2, 49_000)], cash=9_000_000), order("o", "MAR", 1, request_id="r"))
    for payload in payloads:
        with suppress(Refusal):
            book.book.restrictions.take(decode_control(payload))
        book.send(payload, payload, key=b"JSCC|F|A|")
    book.clock += 10**6
    book.send(order("later", "MAR", 1, book.clock))
    answers = {}
    for one in book.decisions:
        json.loads(encode(one), parse_float=_without_exponent)
        assert decode_decision(encode(one)).accepted == (one.reason is None)
        assert not one.accepted or one.reserved is None or one.reserved >= 0
        # Each payload was sent twice, at an even offset and the next.
        assert answers.setdefault(one.offset // 2, one.reason) == one.reason
    assert book.decisions[-1].id == "later"


@fuzzing
@given(_values)
def test_no_order_id_gets_a_fill_refused(priced_version, order_id):
    # Python writes these words for some floats, but a message that has them is not JSON.
    assume(not re.search("NaN|Infinity", json.dumps(order_id)))
    book = Bench()
    book.use(priced_version)
    assert book.send(trade("f", "MAR", 1, order_id=order_id)) == {"IDX": ("complete", 1_000_000)}


def _without_exponent(number):
    assert "e" not in number.lower()


@fuzzing
@given(_damaged(st.sampled_from(PRICED)))
def test_a_refused_change_leaves_a_valuation_incomplete(priced_version, payload):
    book = Bench()
    book.use(priced_version)
    book.send(snapshot(0, [], cash=1))
    if refusal := book.book.take(payload, b"JSCC|F|A|", 1, 2 * 10**12):
        assert json.loads(encode(refusal.reject("topic", 0, 0, payload)))["detail"]
        # The damage may have made it another account's.
        assert refusal.account != b"JSCC|F|A|" or book.valuation().status == "incomplete"


@fuzzing
@given(payloads, keys)
def test_a_refusal_can_be_published_and_marks_an_account_if_the_key_names_one(version, payload, key):
    book = Bench()
    book.use(version)
    if refusal := book.book.take(payload, key, 0, 2 * 10**12):
        assert json.loads(encode(refusal.reject("topic", 0, 0, payload)))["detail"]
        assert key != b"JSCC|F|A|" or list(book.send().values()) == [("incomplete", None)]


@fuzzing
@given(_damaged(st.just(EVENT)))
def test_parameter_events(payload):
    with suppress(Refusal):
        assert len(decode_event(payload).version) == 12
