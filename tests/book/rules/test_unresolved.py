"""What puts an account in doubt, and what ends that. N1 costs 1,000 a lot and N2 100, in IDX."""

import json
from itertools import permutations

import pytest

from tests.support.books import Bench
from tests.support.changes import OPENING, collateral, snapshot, trade

OPEN = ("incomplete", None)
RESOLVED = ("complete", 0)
KEY = b"JSCC|F|A|"


def text(change):
    return json.dumps(change).encode()


def state_of(book, silo="IDX"):
    return book.last[silo].status, book.last[silo].requirement


def test_one_account_typed_three_ways_is_one_account(book):
    book.margin(snapshot(5, {"N1": 5}), trade("a", "N1", 5, account="A "), trade("b", "N1", 5, account="Ａ", firm="Ｆ"))
    assert book.last.keys() == {"IDX"}
    assert state_of(book) == ("complete", 15_000)


def test_a_sale_with_no_minus_sign_is_not_booked_as_a_purchase(book):
    book.margin(snapshot(5, {"N1": -5}), trade("a", "N1", 5, side="sell"))
    assert state_of(book) == ("incomplete", 5000)
    assert book.send(trade("a", "N1", -5, side="sell")) == {"IDX": ("complete", 10_000), "UNRESOLVED": RESOLVED}


def test_an_instrument_that_was_refused_is_refused_every_time(book):
    described = {"product": "N1", "type": "FUT", "period": "202703"}
    book.margin(trade("a", described, 1), *(trade(name, described | {"Exchange": "X"}, 1) for name in "bcd"))
    assert book.rejects == ["invalid"] * 3


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("cutoff", [0, 100, 499, 500, 700, 1000])
def test_stamps_are_compared_to_the_nanosecond(version, cutoff, restarts):
    def at(nanoseconds):
        return f"2025-01-06T09:00:10.{nanoseconds:09}+09:00"

    lots = {0: 1, 100: 2, 400: 4, 500: 8, 999: 16, 1000: 32}
    trades = [trade(str(time), "N1", quantity, at(time)) for time, quantity in lots.items()]
    for place in (0, 3, 6):
        book = Bench(restarts)
        book.use(version)
        held = snapshot(at(cutoff), {"N1": 100 + sum(quantity for time, quantity in lots.items() if time <= cutoff)})
        book.margin(*trades[:place], held, *trades[place:], held, *trades)
        assert (state_of(book), book.rejects) == (("complete", 163_000), [])


def test_a_snapshot_does_not_cover_a_rejected_trade_that_is_nanoseconds_later(book):
    book.margin(trade("a", "N1", "2", "2025-01-06T00:00:10.0000004Z"), snapshot("2025-01-06T00:00:10.0000001Z", []))
    assert "stamped 2025-01-06T00:00:10.0000004Z or later" in book.last["UNRESOLVED"].reason
    assert book.send(snapshot("2025-01-06T00:00:10.0000004Z", [])) == {"UNRESOLVED": RESOLVED}


def test_collateral_is_corrected_by_a_revision(version):
    changes = [
        trade("a", "N1", 1),
        collateral(20, 9000),
        collateral(20, 500, revision=1),
        collateral(10, 7000, revision=5),
    ]
    for order in permutations(changes):
        book = Bench(restarts=True)
        book.use(version)
        book.margin(*order, *order)
        assert (book.alerts[-1].threshold, book.alerts[-1].collateral, book.rejects) == (1, 500, [])


@pytest.mark.parametrize(
    ("bad", "repair"),
    [
        (collateral(20, "lots"), collateral(20, 5)),
        (collateral(20, 5) | {"type": "Collateral"}, collateral(20, 5)),
        (collateral(20, 5) | {"type": "deposit"}, collateral(20, 5)),
        (text(collateral(20, 5))[:-1], collateral(20, 5)),
        (collateral(10, 5), collateral(10, 5, revision=1)),
    ],
)
def test_only_collateral_makes_up_for_rejected_collateral(book, bad, repair):
    book.send(*(trade(str(number), "N1", "1") for number in range(150)))
    book.margin(collateral(10, 10**6), bad, snapshot(900, {"N1": 1}), collateral(10, 10**6))
    assert state_of(book) == ("incomplete", 1000)
    assert "send new collateral stamped 2025-01-06T00:00:" in book.last["UNRESOLVED"].reason
    assert book.send(repair)["UNRESOLVED"] == RESOLVED


@pytest.mark.parametrize(
    "bad",
    [
        text(trade("a", "N1", 2) | {"type": "cancel"}),
        text([trade("a", "N1", 2), trade("b", "N1", 2)])[:100],
        text(trade("a", "N1", 2)) + text(trade("b", "N1", 2)),
        text(trade("abc", "N1", 2)).partition(b"bc")[0],
    ],
    ids=["unknown type", "a list cut short", "two joined", "cut in the id"],
)
def test_a_trade_does_not_make_up_for_what_may_have_been_more_than_it(book, bad):
    book.send(bad, key=KEY)
    assert book.send(trade("a", "N1", 2)) == {"IDX": ("incomplete", 2000)}
    assert "send a new snapshot stamped" in book.last["UNRESOLVED"].reason
    assert book.send(snapshot(book.clock, {"N1": 2}))["UNRESOLVED"] == RESOLVED


@pytest.mark.parametrize("key", [KEY, None])
def test_a_trade_makes_up_for_itself_sent_as_broken_json(book, key):
    book.send(text(trade("a", "N1", 2))[:-3], key=key)
    assert book.last["UNRESOLVED"].reason == (
        "trade a was rejected as malformed: send a valid trade with that id,"
        " or a new snapshot stamped 2025-01-06T00:00:10Z or later"
    )
    assert book.send(trade("a", "N1", 2)) == {"IDX": ("complete", 2000), "UNRESOLVED": RESOLVED}


@pytest.mark.parametrize(
    "bad",
    [
        trade("a", "N1", 0, 20, Revision=1),
        trade("a", "N1", 2, status="busted"),
        text(trade("a", "N1", 0, 20, revision=1))[:-6],
    ],
)
def test_a_repeat_does_not_make_up_for_what_may_have_been_its_revision(book, bad):
    book.margin(trade("a", "N1", 2), bad, trade("a", "N1", 2))
    assert "at revision 1 or higher" in book.last["UNRESOLVED"].reason
    assert book.send(trade("a", "N1", 0, 20, revision=1)) == {"IDX": RESOLVED, "UNRESOLVED": RESOLVED}


@pytest.mark.parametrize(
    ("payload", "key", "account"),
    [
        (
            text({"schema": {"type": "struct", "fields": [{"field": "account"}]}, "payload": trade("a", "N1", 1)}),
            None,
            KEY,
        ),
        (text(json.dumps(trade("a", "N1", 1))), None, KEY),
        (json.dumps(trade("a", "N1", 1)).encode("utf-16"), None, KEY),
        (text(trade("a", "N1", 1, Customer="C1")), None, b"JSCC|F|A|C1"),
        (text(trade("a", "N1", "1", account="Ａ ")), None, KEY),
        (b"\x00\x01", "JSCC|F|Ａ |".encode(), KEY),
        (b"\x00\x01", None, None),
        (text([trade("a", "N1", 1), trade("a", "N1", 1, account="B")]), KEY, None),
    ],
)
def test_a_refusal_says_which_account_it_is_held_against(book, payload, key, account):
    assert book.book.take(payload, key).account == account
    assert [result.account_id().key() for result in book.book.report(OPENING).results] == [
        one for one in [account or key] if one
    ]


@pytest.mark.parametrize(
    "before",
    [
        [snapshot(20, [])],
        [snapshot(20, {"N2": 3})],
        [snapshot(20, []), trade("later", "N1", 1, 30)],
        [trade("a", "N1", 10), snapshot(20, {"N1": 10})],
        [snapshot(5, {"N1": 10}), snapshot(20, {"N1": 10, "N2": 1})],
        [snapshot(5, {"N1": 10}), snapshot(20, {"N1": 9})],
        [snapshot(5, {"N1": 10}), snapshot(20, {"N1": 14})],
        [snapshot(5, {"N1": 10}), snapshot(16, {"N1": 10, "N2": 1}), snapshot(20, {"N1": 10, "N2": 1})],
    ],
)
def test_a_late_trade_that_the_snapshot_lacks_leaves_the_account_unresolved(book, before):
    book.margin(*before)
    assert book.send(trade("given up", "N1", 5, 15))["UNRESOLVED"] == OPEN
    assert "'given up' came after the snapshot of 2025-01-06T00:00:20Z" in book.last["UNRESOLVED"].reason
    book.margin(before[-1], trade("given up", "N1", 5, 15))
    assert state_of(book, "UNRESOLVED") == OPEN
    assert book.send(snapshot(20, {"N1": 15}, revision=1))["UNRESOLVED"] == RESOLVED
    assert book.rejects == []


def test_the_original_does_not_make_up_for_its_cancellation(book):
    book.margin(trade("a", "N1", 2, status="cancelled"), trade("a", "N1", 2))
    assert state_of(book) == ("incomplete", 2000)


def test_a_change_with_no_key_that_is_cut_before_its_customer_may_be_any_accounts(book):
    assert book.book.take(text(trade("a", "N1", 1, customer="C1"))[:-20]).account is None


@pytest.mark.parametrize(
    "payload",
    [
        text(trade("a", "N1", 7, gross="short", side="sell")).replace(b": 7", b": 1e1000000"),
        b'{"firm":"F","account":' + b'{"a":' * 600 + b"1" + b"}" * 601,
    ],
    ids=["a huge number", "a deep name"],
)
def test_an_absurd_message_is_rejected_like_any_other(book, payload):
    assert book.send(payload, key=KEY) == {"UNRESOLVED": OPEN}


def test_a_late_bust_that_the_snapshot_lacks_leaves_the_account_unresolved(book):
    book.margin(trade("a", "N1", 10), snapshot(20, {"N1": 10}), trade("a", "N1", 0, 15, revision=1))
    assert state_of(book) == ("incomplete", 10_000)


@pytest.mark.parametrize(
    "changes",
    [
        [snapshot(5, {"N1": 10}), trade("a", "N1", 5, 15), snapshot(20, {"N1": 15}), snapshot(30, {"N1": 15})],
        [snapshot(5, {"N1": 15, "N2": 4}), trade("closing", "N2", -4, 15), snapshot(20, {"N1": 15})],
        [trade("in", "N2", 4, 14), trade("out", "N2", -4, 15), snapshot(20, {"N1": 15})],
    ],
)
def test_a_late_trade_that_a_snapshot_accounts_for_raises_no_doubt(book, changes):
    book.margin(*sorted(changes, key=lambda change: change["type"] == "trade"))
    assert state_of(book) == ("complete", 15_000)


def test_a_first_snapshot_corrects_an_account_that_later_trades_have_made_flat(book):
    book.margin(trade("in", "N1", 3), trade("out", "N1", -3, 30), snapshot(20, []), trade("late", "N1", -3, 15))
    assert state_of(book) == ("complete", 3000)


@pytest.mark.parametrize(("moved_at", "held"), [(15, (0, 5)), (25, (5, 0))], ids=["the same day", "the next day"])
def test_a_give_up_is_two_trades_at_its_own_time(version, moved_at, held):
    changes = [
        trade("fill", "N1", 5),
        trade("give-up", "N1", -5, moved_at),
        trade("give-up", "N1", 5, moved_at, account="B"),
        snapshot(20, {"N1": held[0] + 1}),
        snapshot(20, {"N1": held[1] + 1}, account="B"),
    ]
    for order in permutations(changes):
        book = Bench()
        book.use(version)
        book.send(*order)
        assert (state_of(book), state_of(book, ("B", "IDX"))) == (("complete", 1000), ("complete", 6000))
