"""A producer's own fields are ignored, unless they show that it meant something else."""

import json

import pytest

from marginstream.messages import Refusal, decode_change, decode_event
from tests.support.changes import collateral, snapshot, trade

OPTION = {"product": "N1", "type": "OOP", "period": "202703", "right": "C", "strike": "380"}


def decoded(change):
    return decode_change(change if isinstance(change, bytes) else json.dumps(change).encode())


def entry(**fields):
    return snapshot(1, [{"instrument": "N1", "net": 1}, {"instrument": "N2", **fields}])


def with_text(change, before, text):
    return json.dumps(change).replace(before, text + before, 1).encode()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (trade("a", "N1", 5, side="sell"), "`side` is 'sell', but `quantity` buys"),
        (trade("a", "N1", -5, Side="BUY"), "`Side` is 'BUY', but `quantity` sells"),
        (trade("a", "N1", 5.0, buy_sell="S"), "`buy_sell`"),
        (trade("a", "N1", 5, side=2), "`side`"),
        (trade("a", "N1", 5, side="K"), "`side`"),
        (trade("a", "N1", 5, side=-1), "`side`"),
        (trade("a", "N1", 5, direction=-1), "`direction`"),
        (trade("a", "N1", 5, action="SELL_TO_OPEN"), "`action`"),
        (trade("a", "N1", 5, 売買区分="1"), "`売買区分`"),
        (entry(long=5, short_qty=3), "`short_qty` looks like `short`"),
        (snapshot("1970-01-01T00:00:00Z", []), "`time` is in the year 1970"),
        (trade("a", "N1", 5, 売買区分="売"), "`売買区分`"),
        (trade("a", "N1", 5, action="SELL"), "`action`"),
        (trade("a", "N1", 5, isBuy=False), "`isBuy`"),
        (trade("a", "N1", 5, gross="short", side="buy"), "`side`"),
        (trade("a", "N1", 5, status="CANCELLED"), "`status` is 'CANCELLED', but a trade is busted by a revision"),
        (trade("a", "N1", 5, __deleted="true"), "`__deleted`"),
        (trade("a", "N1", 5, Customer="C1"), "`Customer` looks like `customer`"),
        (trade("a", "N1", 5, custmer=7), "`custmer` looks like `customer`"),
        (trade("a", "N1", 5, customerId="C1"), "`customerId` looks like `customer`"),
        (trade("a", "N1", 5, Quantity=-5), "`Quantity` looks like `quantity`"),
        (trade("a", "N1", 5, revison=1), "`revison` looks like `revision`"),
        (trade("a", OPTION | {"underlyingPeriod": "202706"}, 5), "`underlying_period`, which is read only under"),
        (entry(long=2, shrot=9), "`shrot` looks like `short`, which is read only under exactly that name"),
        (entry(long=2, Short=9), "at `$.positions[1]`"),
        (entry(lnog=2), "`lnog` looks like `long`"),
        (entry(net=2, side="short"), "`side` is 'short', but `net` buys"),
        (entry(net=2, customer="C1"), "`customer` is not the snapshot's"),
        (snapshot(1, [], longOptionValue=False), "`longOptionValue`"),
        (snapshot(1, [], partial=True), "`partial`"),
        (collateral(1, 100, action="withdraw"), "`action`"),
        (with_text(trade("a", "N1", 5), '"quantity"', '"quantity": -5, '), "`quantity` is given twice"),
        (with_text(trade("a", "N1", 5), '"quantity"', r'"quantit\u0079": -5, '), "`quantity` is given twice"),
        (with_text(trade("a", OPTION, 5), '"strike"', '"strike": "390", '), "values - at `$.instrument`"),
        (with_text(entry(short=2), '"short"', '"short": 9, '), "`short` is given twice"),
        (with_text(trade("a", "N1", 5), '"quantity"', r'"note": "a\u002cb", "quantity": -5, '), "given twice"),
        (with_text(trade("a", "N1", 5, side="buy"), '"side"', '"side": "sell", '), "`side` is 'sell'"),
        (with_text(trade("a", "N1", 5, Customer=""), '"Customer"', '"Customer": "C", '), "`Customer` looks like"),
        (trade("a", "N1", 5, "0001-01-01T00:00:00Z"), "`time` is in the year 1,"),
        (trade("a", "N1", 5, account=" "), "must not be blank"),
        (trade("a", "N1", None), "missing required field `quantity`"),
    ],
)
def test_what_would_be_misread_is_refused_by_name(change, said):
    with pytest.raises(Refusal) as refusal:
        decoded(change)
    assert refusal.value.reason == "invalid"
    assert said in refusal.value.detail


@pytest.mark.parametrize(
    ("change", "own"),
    [
        (trade("a", "N1", 5), {"yield": 1.5, "venue": "OSE", "parent_order": "7", "note": "sell", "form": "x"}),
        (trade("a", "N1", 5), {"cross": True, "bid": 1, "count": 2, "customer_name": "Y", "account_name": "Z"}),
        (trade("a", "N1", 5), {"aggressor_side": "sell", "direction": "inbound", "status": "filled", "version": 2}),
        (
            trade("a", "N1", 5),
            {"side": "buy", "Quantity": 5, "Customer": "", "cancelled": False, "meta": {"side": "S"}},
        ),
        (trade("a", "N1", -5), {"side": "sell"}),
        (trade("a", "N1", -5), {"side": "K"}),
        (trade("a", "N1", -5), {"side": -1, "売買区分": "1"}),
        (trade("a", "N1", 5), {"side": "BUY_TO_OPEN", "売買区分": "新規買", "status": "S"}),
        (trade("a", "N1", 5), {"_id": "64f0", "$type": "Fill", "@type": "Fill"}),
        (trade("a", "N1", 5, gross="short"), {"side": "sell"}),
        (trade("a", "N1", 0, revision=1), {"side": "sell", "status": "cancelled"}),
        (trade('":null', "N1", 5), dict.fromkeys(("customer", "house", "revision", "gross", "side"))),
        (snapshot(1, []), dict.fromkeys(("account_type", "long_option_value", "currency", "revision"))),
        (collateral(1, 5), {"customer": None, "revision": None, "cash": 3}),
    ],
)
def test_a_field_that_changes_nothing_is_ignored(change, own):
    assert decoded(change | own) == decoded(change)


def test_an_entry_may_have_nulls_and_fields_of_its_own():
    assert decoded(entry(long=2, net=None, intra_long=None, new=True, account="Ａ ", lots=2)) == decoded(entry(long=2))


def test_a_field_of_the_senders_own_may_have_two_values_or_bytes_that_are_not_utf8():
    plain = trade("a", "N1", 5)
    assert decoded(with_text(plain | {"currency": "JPY"}, '"currency"', '"currency": "USD", ')) == decoded(plain)
    with_note = json.dumps(plain | {"note": "顧客"}, ensure_ascii=False).encode("shift_jis")
    assert decoded(with_note) == decoded(plain)
    with pytest.raises(Refusal, match="utf-8"):
        decoded(json.dumps(plain | {"customer": "顧客"}, ensure_ascii=False).encode("shift_jis"))


def test_an_option_that_is_null_is_not_taken_for_one_that_was_left_out():
    event = {"files": [{"uri": "/set.zip", "sha256": "0" * 64}], "house": None, "options": {"add_on": None}}
    with pytest.raises(Refusal, match="options"):
        decode_event(json.dumps(event).encode())


def test_a_field_may_be_given_twice_with_one_value():
    assert decoded(with_text(trade("a", "N1", 5), '"quantity"', '"quantity": 5, ')).quantity == 5


@pytest.mark.parametrize("field", [{"House": "CME"}, {"option": {"add_on": "max"}}])
def test_a_parameter_event_is_held_to_the_same(field):
    event = {"files": [{"uri": "/set.zip", "sha256": "0" * 64}]}
    with pytest.raises(Refusal, match="looks like"):
        decode_event(json.dumps(event | field).encode())
