"""March expires at 51,000. See `priced_market.py`: a lot of MAR or JUN owes 1,000,000, and a point is 1,000."""

import json
from datetime import datetime
from decimal import Decimal
from itertools import permutations

import pytest

from marginstream.admin.held_positions import held_by
from marginstream.book.expiries import check_expiry
from marginstream.messages import Refusal, decode_control
from marginstream.messages.times import stamp_of
from tests.support.changes import close, close_account, collateral, expiry, order, snapshot, stamp, trade, transfer
from tests.support.priced_market import CONTRACTS, MARCH, entry

SQ = 500
EXPIRY = expiry(SQ, "202503", 51_000, MARCH)
WITHDRAWAL = expiry(SQ + 50, "202503", None, MARCH, revision=1, withdrawn=True)
BARE = [{"product": one["product"], "type": one["type"]} for one in MARCH]
LATER = {code: one for code, one in CONTRACTS.items() if one.period != "202503" or one.group != "NK225"}
HELD = snapshot(0, [entry("MAR", 2, 50_000), entry("JUN", 1, 49_000), entry("PUT", -1)], cash=10_000_000)


@pytest.fixture(scope="module")
def sq_day(priced_version):
    return priced_version(contracts=LATER, date="20250314")


def figures(book):
    valuation = book.valuation()
    return valuation.status, valuation.equity, valuation.owed


def test_futures_are_settled_at_the_final_price_and_options_at_their_intrinsic_value(priced_book):
    book = priced_book()
    held = [entry("MAR", 2, 50_000), entry("MINI", -3, 50_500), entry("JUN", 1, 49_000)]
    book.send(snapshot(0, [*held, entry("PUT", -1), entry("CALL", 4)], cash=10_000_000))
    assert book.expire(expiry(SQ, "202503", "49123.45", MARCH)) == {"IDX": ("complete", 1_000_000)}
    found = book.valuation()
    assert (found.pnl, found.premium) == (2_000 * Decimal("-876.55") + 300 * Decimal("1376.55"), -876_550)
    assert (found.status, found.option_change, found.marks) == ("complete", 0, [])
    assert (book.last["IDX"].cause, book.last["IDX"].controls_offset, found.controls_offset) == ("expiry", 0, 0)


def test_only_the_named_products_of_the_named_period_are_settled(priced_book):
    weekly = CONTRACTS["MAR"]._replace(period="2025032")
    book = priced_book(contracts=CONTRACTS | {"WEEK": weekly})
    book.send(snapshot(0, {"MAR": 1, "MINI": 1, "WEEK": 1, "JGB": 1}))
    settled = book.expire(expiry(SQ, "202503", 51_000, [{"product": "NK225F", "type": "FUT"}]))
    assert settled == {"IDX": ("complete", 1_100_000), "JGB": ("complete", 900_000)}


# The late trade gains 1,000,000, and the snapshot's futures 2,000,000. The put expires worthless.
LATE = trade("late", "MINI", 10, 100, price=50_000)
ROLLED = snapshot(900, [entry("JUN", 1, 49_000)], cash=13_000_000)
STILL_LISTED = snapshot(900, [*HELD["positions"], entry("MINI", 10, 50_000)], cash=10_000_000)
CLOSING = [trade("c1", "MAR", -2, 600, price=51_000), trade("c2", "PUT", 1, 600, price=0)]


@pytest.mark.parametrize("more", [[], [ROLLED], [STILL_LISTED], [CLOSING]], ids=["none", "rolled", "listed", "closed"])
def test_the_profit_counts_once_in_any_order(priced_book, sq_day, more):
    listing = priced_book().version
    for steps in permutations([EXPIRY, sq_day, HELD, LATE, *more]):
        book = priced_book(version=listing)
        for step in steps:
            if step is sq_day:
                book.use(step)
            elif step is EXPIRY:
                book.expire(step)
            else:
                book.send(*(step if isinstance(step, list) else [step]))
        assert figures(book) == ("complete", 13_000_000, 1_000_000), steps
        assert {one.status for one in book.last.values()} == {"complete"}, steps
        assert not book.rejects


def test_a_bust_or_a_correction_after_the_roll_is_booked_at_the_final_price(priced_book, sq_day):
    book = priced_book()
    book.send(HELD, LATE)
    book.use(sq_day)
    book.expire(expiry(SQ, "202503", 51_000, BARE))
    book.send(ROLLED)
    assert not book.breaks
    book.send(trade("late", "MINI", 10, 950, price=50_400, revision=1))
    assert figures(book) == ("complete", 12_600_000, 1_000_000)
    book.send(trade("late", "MINI", 0, 960, revision=2))
    assert figures(book) == ("complete", 12_000_000, 1_000_000)


def test_a_snapshot_from_before_the_expiry_must_still_list_the_contract(priced_book):
    book = priced_book()
    book.send(HELD)
    book.expire(EXPIRY)
    book.send(snapshot(SQ - 1, HELD["positions"][1:], cash=10_000_000))
    assert [(one.instrument, one.difference) for one in book.breaks] == [("MAR", -2)]


def test_a_wrong_price_is_corrected_and_a_wrong_month_withdrawn(priced_book):
    book = priced_book()
    book.send(HELD, order("o", "MAR", 1, price=50_000, placed=True))
    before = figures(book)
    book.expire(EXPIRY)
    with pytest.raises(Refusal, match="send revision 1"):
        book.expire(expiry(SQ, "202503", 49_000, MARCH))
    book.expire(expiry(SQ, "202503", 49_000, BARE, revision=1))
    book.expire(EXPIRY)
    assert figures(book) == ("complete", 10_000_000 - 2_000_000 - 1_000_000, 1_000_000)
    book.expire(WITHDRAWAL | {"revision": 2})
    assert figures(book) == before == ("complete", 10_000_000, 3_000_000 + 2_000_000)
    assert book.decision(order("p", "JUN", 1, 700, price=49_000)).reserved == 2_000_000
    with pytest.raises(Refusal, match="send revision 3"):
        book.expire(expiry(SQ + 100, "202503", 51_000, MARCH))


@pytest.mark.parametrize("first", [{"revision": 1}, {"products": [BARE[0] | {"exchange": "OSE"}]}])
def test_a_withdrawal_that_would_have_no_effect_is_refused(priced_book, first):
    book = priced_book()
    book.expire(EXPIRY | first)
    with pytest.raises(Refusal, match="to replace it, send revision"):
        book.expire(WITHDRAWAL | {"revision": 0})


def test_a_withdrawal_may_be_repeated_after_the_month_is_settled_again(priced_book):
    book = priced_book()
    book.send(HELD)
    for message in (EXPIRY, WITHDRAWAL, EXPIRY | {"revision": 2}, WITHDRAWAL):
        book.expire(message)
    assert figures(book) == ("complete", 12_000_000, 1_000_000)


def by_hand(period, price, *products, **fields):
    listed = [dict(zip(("product", "type"), one.split(), strict=True)) for one in products]
    return json.dumps(expiry("2025-03-14T09:00:00+09:00", period, price, listed, **fields)).encode()


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (("202503", 510_000, "NK225F FUT"), "more than 50% from the last known: NK225F FUT 202506 was at 49,000"),
        (("202503", 0, "NK225F FUT"), "more than 50%"),
        (("202503", 51_000, "NK225F FUT", "TOPIXF FUT"), "TOPIXF FUT 202503 was at 2,700"),
        (("202503", 134, "JGBLF FUT"), "JGBLF 202503 is delivered"),
        (("202505", 52_000, "CRUDF FUT"), "202505 is a later month"),
        (("202503", 2_700, "TOPIXF FUTURE"), "another `type`"),
    ],
)
def test_an_expiry_that_looks_like_a_mistake_needs_to_be_checked(priced_version, message, cause):
    more = {
        "TOPIX": CONTRACTS["MAR"]._replace(group="TOPIX", product="TOPIXF", price=2_700),
        "MAY": CONTRACTS["OIL"]._replace(period="202505"),
    }
    parameters = priced_version(contracts=LATER | more, date="20250314").parameters
    with pytest.raises(Refusal, match=cause):
        check_expiry(decode_control(by_hand(*message)), parameters)
    check_expiry(decode_control(by_hand(*message, checked=True)), parameters)
    check_expiry(decode_control(by_hand("202503", 40_000, "NK225F FUT", "NK225E OOP")), parameters)


@pytest.mark.parametrize("field", [{"exchange": "OSE"}, {"status": "cancelled"}, {"strike": 50_000}])
def test_a_field_that_may_narrow_or_cancel_an_expiry_is_not_ignored(field):
    with pytest.raises(Refusal, match=next(iter(field))):
        decode_control(by_hand("202503", 51_000, "NK225F FUT", **field))


def test_a_settled_contract_that_later_sets_still_list_is_not_left_out_in_silence(priced_book, priced_version):
    book, oil = priced_book(date="20250602"), [{"product": "CRUDF", "type": "FUT"}]
    book.send(snapshot(0, {"OIL": 2}))
    book.expire(expiry("2025-06-02T15:00:00+09:00", "202506", 52_000, oil))
    book.use(priced_version(date="20250606"))
    assert {one.status for one in book.last.values()} == {"complete"}
    book.use(priced_version(date="20250609"))
    assert book.last["UNRESOLVED"].status == "incomplete"
    assert "CRUDF 202506, which an expiry has taken out of margin" in book.last["UNRESOLVED"].reason
    book.expire(expiry("2025-06-09T17:00:00+09:00", "202506", None, oil, revision=1, withdrawn=True))
    assert (book.last["ENG"].status, book.last["ENG"].requirement) == ("complete", 240_000)


@pytest.mark.parametrize("is_expiry_first", [True, False])
def test_a_later_trade_at_another_price_is_not_settled_in_silence(priced_book, is_expiry_first):
    book, wrong_month = priced_book(), trade("t", "MAR", 5, 700, price=49_000)
    book.send(HELD, *([] if is_expiry_first else [wrong_month]))
    book.expire(EXPIRY)
    book.send(wrong_month)
    assert book.last["IDX"].status == "incomplete"
    assert "trade 't' is in a settled contract" in book.last["UNRESOLVED"].reason
    book.send(trade("t", "JUN", 5, 800, price=49_000, revision=1))
    assert figures(book) == ("complete", 12_000_000, 6_000_000)


def test_closing_trades_are_doubted_only_at_another_price(priced_book):
    book = priced_book()
    book.send(HELD)
    book.expire(EXPIRY)
    book.send(ROLLED, trade("c1", "MAR", -2, 950, price=51_000), trade("c2", "PUT", 1, 950, price=0))
    assert figures(book) == ("complete", 13_000_000, 1_000_000)
    book.send(trade("c1", "MAR", -2, 960, price=52_000, revision=1))
    assert book.valuation().status == "incomplete"


def test_without_a_final_price_a_dropped_contract_is_called_expired(priced_book, priced_version, sq_day):
    book = priced_book()
    book.send(HELD, collateral(0, 1, account="B"), trade("t", "MINI", 1, account="B"))
    book.use(priced_version(contracts=LATER, date="20250303"))
    assert "that the parameters lack" in book.last["UNRESOLVED"].reason
    book.use(sq_day)
    reason = book.last["UNRESOLVED"].reason
    assert reason.startswith("the account holds NK225E 202503, NK225F 202503, which has expired")
    assert "`publish expiry`" in reason
    assert book.book.house("JSCC").expiry_tally.counts["expired"] == 2
    assert book.decision(order("o", "MAR", -1)).reason == "contract_expired"
    assert book.expire(EXPIRY)["B", "UNRESOLVED"] == ("complete", 0)
    assert book.book.house("JSCC").expiry_tally.counts["expired"] == 0


def test_working_orders_end_and_new_ones_are_refused(priced_book):
    book = priced_book()
    book.send(snapshot(0, [], cash=2_500_000), order("a", "MAR", 2, price=50_000))
    assert book.decision(order("b", "JUN", 2, price=49_000)).reason == "margin"
    book.expire(EXPIRY)
    assert book.decision(order("a", "MAR", 2, price=50_000)).ended
    refused = book.decision(order("c", "MINI", 1, placed=True))
    assert (refused.reason, refused.detail) == ("contract_expired", "NK225MF 202503 has expired")
    assert book.decision(order("d", "JUN", 2, price=49_000)).available == 500_000
    assert book.book.house("JSCC").orders.working_count == 1


def test_a_code_that_is_given_to_a_new_contract_is_margined_again(priced_book, priced_version):
    book = priced_book()
    book.send(HELD, trade("old", "MAR", 1, 100, price=50_000))
    book.expire(EXPIRY)
    book.use(priced_version(contracts=LATER | {"MAR": CONTRACTS["MAR"]._replace(period="202603")}, date="20250314"))
    book.send(trade("new", "MAR", 5, 700, price=50_000), trade("old", "MAR", 2, 800, price=50_000, revision=1))
    assert figures(book) == ("complete", 10_000_000 + 4_000_000, 6_000_000)


def test_a_trade_that_may_be_in_the_new_contract_is_not_settled_in_silence(priced_book, priced_version):
    book = priced_book()
    book.send(HELD)
    book.use(priced_version(contracts=LATER | {"MAR": CONTRACTS["MAR"]._replace(period="202603")}, date="20250314"))
    book.send(trade("new", "MAR", 5, 700, price=50_000))
    assert book.expire(EXPIRY)["IDX"] == ("incomplete", 1_000_000)
    assert "code 'MAR'" in book.last["UNRESOLVED"].reason
    assert book.send(snapshot(900, [entry("MAR", 5, 50_000)], cash=0))["IDX"] == ("complete", 5_000_000)


SHORT = snapshot(0, [entry("MAR", 2, 50_000)], cash=1_500_000)


@pytest.mark.parametrize("is_close_first", [True, False])
@pytest.mark.parametrize(
    ("cutoff", "expected"),
    # Before the expiry it owes 2,000,000. After it, it owes nothing and has lost 2,200,000.
    [(SQ - 1, (500_000, 1_500_000, 2_000_000)), (SQ, (700_000, -700_000, 0))],
)
def test_a_call_counts_the_expiries_up_to_its_cutoff(priced_book, is_close_first, cutoff, expected):
    book = priced_book()
    book.send(SHORT)
    steps = [(book.close, close(cutoff, 90_000)), (book.expire, expiry(SQ, "202503", 48_900, MARCH))]
    for take, message in steps if is_close_first else reversed(steps):
        take(message)
    book.send()
    call = book.calls[-1]
    assert (call.amount, call.equity, call.owed, call.status) == (*expected, "complete")


def test_a_snapshot_without_the_expired_lots_does_not_lower_the_call_from_before(priced_book):
    book = priced_book()
    book.send(SHORT)
    book.close(close(100, 90_000))
    book.expire(EXPIRY)
    book.send(snapshot(900, [], cash=3_500_000))
    book.close(close(100, 95_000, revision=1))
    assert (book.calls[-1].amount, book.calls[-1].status) == (500_000, "incomplete")


def test_an_expiry_frees_margin_as_closing_would(priced_book):
    book = priced_book(house_rules="closing_meets_call = true")
    book.send(SHORT)
    book.close(close(100, 90_000))
    book.expire(EXPIRY)
    assert (book.calls[-1].freed, book.calls[-1].state) == (2_000_000, "met")


def test_an_account_with_only_settled_lots_can_be_closed_once_its_profit_is_paid_out(priced_book):
    book = priced_book()
    book.send(SHORT)
    book.expire(EXPIRY)
    book.send(transfer("cash", 600, cash=-1_500_000), close_account(610))
    assert book.rejects == ["conflict"]
    book.send(transfer("profit", 620, cash=-2_000_000), close_account(630))
    assert book.book.open_count == 0
    assert book.expire(WITHDRAWAL) == {"IDX": ("complete", 2_000_000)}
    assert book.book.open_count == 1


def test_collateral_is_left_as_it_is(priced_book):
    book = priced_book()
    book.send(snapshot(0, {"MAR": 2}), collateral(0, 1_500_000))
    book.expire(expiry(SQ, "202503", 40_000, MARCH))
    assert (book.alerts[-1].direction, book.alerts[-1].requirement, book.alerts[-1].collateral) == (
        "down",
        0,
        1_500_000,
    )


def test_holders_are_warned_once_on_the_business_day_before(priced_book, priced_version):
    def warned():
        return [(one.account, one.expiring, str(one.expires)) for one in book.alerts if one.level == "expiry"]

    book = priced_book(date="20250311")
    book.send(snapshot(0, {"MAR": 1, "PUT": 1, "CALL": 1, "OIL": 1}), snapshot(0, {"JUN": 1}, account="B"))
    assert not warned()
    # Wednesday's closing set serves Thursday, the last trading day.
    book.use(priced_version(date="20250312"))
    book.send(trade("t", "MINI", 1), trade("t", "MINI", 1, account="B"))
    book.use(priced_version(date="20250313"))
    first = ("A", ("NK225E 202503", "NK225F 202503"), "2025-03-14")
    assert warned() == [first, ("B", ("NK225MF 202503",), "2025-03-14")]
    counts = []
    for step in (book.send, lambda: book.send(trade("u", "MINI", -1, account="B")), lambda: book.expire(EXPIRY)):
        step()
        counts.append(book.book.house("JSCC").expiry_tally.counts["expiring"])
    assert counts == [2, 1, 0]


@pytest.mark.parametrize(("cutoff", "lots"), [(499, [1, 2]), (500, [1]), (None, [1])])
def test_an_export_as_of_an_earlier_time_has_the_lots_that_were_settled_later(priced_book, cutoff, lots):
    book = priced_book()
    book.send(snapshot(0, {"MAR": 2, "JUN": 1}))
    book.expire(expiry(500, "202503", 51_000, MARCH))
    held = held_by(book.book, book.book.accounts[0], cutoff and stamp_of(datetime.fromisoformat(stamp(cutoff))))
    assert sorted(sum(quantities.values()) for quantities in held.values()) == lots
