from datetime import timedelta
from itertools import permutations

import pytest

from marginstream.messages.times import microseconds
from tests.support.books import Bench
from tests.support.changes import OPENING, close, price, snapshot, stamp, trade, transfer
from tests.support.priced_market import CONTRACTS, entry

# At the closing price of 50,000 it has equity of 1,500,000 and owes 2,000,000.
SHORT = snapshot(0, [entry("MAR", 2, 50_500)], cash=2_500_000)
FINE = snapshot(0, [entry("MAR", 2, 50_000)], cash=2_500_000)
CLOSE = close(100, 2000)


def told(book):
    calls, book.calls = book.calls, []
    return [(call.amount, call.outstanding, call.state) for call in calls]


@pytest.fixture
def called(priced_book):
    def make(opening=SHORT, **options):
        book = priced_book(**options)
        book.send(opening)
        book.close(CLOSE)
        return book

    return make


def test_a_call_is_made_once_and_is_met_by_transfers_and_not_by_prices(called):
    book = called()
    assert (book.calls[0].equity, book.calls[0].owed, book.calls[0].business_date) == (
        1_500_000,
        2_000_000,
        "2025-01-06",
    )
    assert told(book) == [(500_000, 500_000, "open")]
    book.close(CLOSE)
    book.quote(price("MAR", 55_000, 110))
    book.send(trade("T", "MAR", -2, 120, price=55_000), snapshot(130, [], cash=11_500_000))
    assert told(book) == []
    book.valuation(transfer("D1", 140, cash=200_000), transfer("D1", 140, cash=200_000))
    book.valuation(transfer("D2", 150, securities=300_000), transfer("W", 160, cash=-400_000))
    assert told(book) == [(500_000, 300_000, "open"), (500_000, 0, "met")]
    book.send(transfer("D1", 170, cash=0, revision=1))
    assert told(book) == [(500_000, 500_000, "open")]


def test_a_night_trade_and_a_night_deposit_are_left_out_in_any_order(priced_version):
    version = priced_version()
    roll = snapshot(300, [entry("MAR", 6, 50_000)], cash=2_199_900)
    night = [trade("N", "MAR", 4, 200, price=50_100, fee=100), transfer("D", 210, cash=100_000), roll, CLOSE]
    for order in permutations(night):
        book = Bench()
        book.use(version)
        for message in (FINE, *order):
            book.close(message) if message is CLOSE else book.send(message)
        # A close can only take out of the later snapshot what it has been sent.
        if order.index(CLOSE) < order.index(roll) or order[-1] is CLOSE:
            assert told(book) == [], order
        else:
            assert not book.calls or book.calls[-1].state == "withdrawn", order


def test_securities_cannot_pay_a_loss(called):
    book = called(snapshot(0, [entry("MAR", 2, 50_500)], cash=300_000, securities=9_000_000))
    book.valuation(transfer("S", 110, securities=5_000_000), transfer("D", 120, cash=700_000))
    assert told(book) == [(700_000, 700_000, "open"), (700_000, 0, "met")]


@pytest.mark.parametrize("amounts", [(600_000, -400_000), (-400_000, 600_000)])
def test_transfers_of_one_instant_count_together(called, amounts):
    book = called()
    book.valuation(*(transfer(str(amount), 120, cash=amount) for amount in amounts))
    assert told(book)[-1] == (500_000, 300_000, "open")


@pytest.mark.parametrize(("time", "expected"), [(-50, (400_000, 400_000, "open")), (110, (500_000, 0, "met"))])
def test_a_corrected_deposit_pays_nothing_until_its_original_says_what_day_it_is_of(called, time, expected):
    book = called()
    book.send(transfer("D", 120, cash=900_000, revision=1))
    assert told(book) == [(500_000, 500_000, "open")]
    book.send(transfer("D", time, cash=800_000))
    assert told(book) == [expected]


@pytest.mark.parametrize(
    "revision", [trade("X", "MAR", 1, 120, price=50_000, revision=1), transfer("X", 120, cash=100, revision=1)]
)
def test_a_revision_in_a_later_snapshot_leaves_a_call_in_doubt_without_its_original(priced_book, revision):
    book = priced_book()
    book.send(revision, snapshot(130, [entry("MAR", 3, 50_000)], cash=1_500_000))
    book.close(CLOSE)
    assert (book.calls[-1].status, "'X' has a revision" in book.calls[-1].reason) == ("incomplete", True)
    book.send(revision | {"revision": 0, "time": stamp(90)})
    assert (book.calls[-1].status, book.calls[-1].amount) == ("complete", 1_500_000)


def test_a_call_becomes_overdue_and_can_still_be_met(called):
    book = called()
    book.clock = 2001
    book.valuation()
    book.clock = 1999
    book.valuation(transfer("D1", 1999, cash=1), transfer("D2", 1999, cash=499_999))
    assert told(book)[1:] == [(500_000, 500_000, "overdue"), (500_000, 499_999, "overdue"), (500_000, 0, "met")]


@pytest.mark.parametrize(
    ("late", "expected"),
    [
        (trade("L", "MAR", 1, 90, price=50_000), (1_500_000, 1_500_000, "open")),
        (trade("L", "MAR", -1, 100, price=50_000), (0, 0, "withdrawn")),
        (transfer("L", 90, cash=100_000), (400_000, 400_000, "open")),
        (snapshot(100, [entry("MAR", 2, 50_000)], cash=1_400_000), (600_000, 600_000, "open")),
    ],
)
def test_a_late_change_before_the_cut_off_corrects_the_call(called, late, expected):
    book = called()
    book.send(late)
    assert told(book)[1:] == [expected]


def test_a_days_trade_that_is_busted_after_the_cut_off_corrects_the_call(called):
    book = called(FINE)
    book.valuation(trade("L", "MAR", 1, 90, price=50_000), trade("L", "MAR", 0, 150, revision=1))
    assert told(book) == [(500_000, 500_000, "open"), (0, 0, "withdrawn")]


def test_a_correction_of_the_smaller_shortfall_is_published_too(called):
    book = called(snapshot(0, [], cash=-900_000, securities=800_000))
    book.send(transfer("L", 90, securities=-300_000))
    assert [(call.amount, call.margin_shortfall) for call in book.calls] == [(900_000, 100_000), (900_000, 400_000)]


@pytest.mark.parametrize("order", [1, -1])
def test_the_first_snapshot_with_cash_decides_the_call_whether_or_not_a_transfer_came_first(called, order):
    book = called(snapshot(0, [entry("MAR", 2, 50_000)]))
    changes = [transfer("D", 140, cash=100_000), snapshot(130, [entry("MAR", 2, 50_000)], cash=1_500_000)]
    book.valuation(*changes[::order])
    assert told(book)[-1] == (500_000, 400_000, "open")


def test_a_corrected_close_corrects_the_call(called):
    book = called(FINE)
    book.send(trade("T", "MAR", 1, 150, price=50_000))
    book.close(close(160, 2000, revision=1))
    book.close(CLOSE)
    assert told(book) == [(500_000, 500_000, "open")]
    book.close(close(100, 2000, revision=2))
    assert told(book) == [(0, 0, "withdrawn")]


def test_a_close_waits_for_its_set(called, priced_version):
    book = called(date="20241230")
    calls = book.book.house("JSCC").calls
    assert (told(book), calls.is_waiting) == ([], True)
    book.use(priced_version()._replace(intraday_silos=frozenset(["IDX"])))
    assert told(book) == []
    book.use(priced_version())
    assert (told(book), book.book.house("JSCC").calls.is_waiting) == ([(500_000, 500_000, "open")], False)


def test_a_correction_is_made_under_the_closing_set_after_another_has_come(called, priced_version):
    book = called()
    closing_set = book.version
    book.use(priced_version(date="20250107", house_rules="[[house_rules.rule]]\nmultiplier = 2"))
    book.send(transfer("L", 90, cash=100_000))
    if book.restarts:
        assert book.book.house("JSCC").calls.is_waiting
        book.book.house("JSCC").calls.offer(closing_set)
        book.send()
    assert told(book) == [(500_000, 500_000, "open"), (400_000, 400_000, "open")]


def test_closing_positions_meets_a_call_only_by_a_house_rule(called):
    closing = trade("T", "MAR", -1, 120, price=50_000)
    strict, lenient = called(), called(house_rules="closing_meets_call = true")
    for book in (strict, lenient):
        book.valuation(closing, trade("U", "MAR", 1, 130, price=50_000))
    assert told(strict) == [(500_000, 500_000, "open")]
    assert told(lenient) == [(500_000, 500_000, "open"), (500_000, 0, "met")]


@pytest.mark.parametrize(
    ("held", "dealt", "outstanding"),
    [
        # Buying the put back takes its 2,000,000 off the margin, and as much out of the cash.
        ([entry("PUT", -1)], [("PUT", 1)], 500_000),
        ([entry("MAR", 2, 50_000)], [("CALL", 1)], 500_000),
        ([entry("MINI", 10, 50_000), entry("CALL", -2)], [("CALL", 2), ("MINI", -3)], 200_000),
    ],
)
def test_margin_that_is_only_exchanged_for_premium_is_not_freed(called, held, dealt, outstanding):
    book = called(snapshot(0, held, cash=1_500_000), house_rules="closing_meets_call = true")
    book.valuation(*(trade(code, code, lots, 120, price=CONTRACTS[code].price) for code, lots in dealt))
    assert told(book)[-1] == (500_000, outstanding, "open")


def test_freed_margin_is_published_although_a_cash_shortfall_leaves_as_much_outstanding(called):
    opening = snapshot(0, [entry("MAR", 2, 50_000)], cash=-900_000, securities=2_800_000)
    book = called(opening, house_rules="closing_meets_call = true")
    book.send(trade("T", "MAR", -1, 120, price=50_000))
    assert [(call.outstanding, call.freed) for call in book.calls] == [(900_000, 0), (900_000, 1_000_000)]


def test_an_unmet_call_outlasts_the_next_close_and_one_deposit_pays_both(called, priced_version):
    book = called()
    book.use(priced_version(date="20250107"))
    book.close(close(86_400, 90_000))
    assert [call.business_date for call in book.calls] == ["2025-01-06", "2025-01-07"]
    book.clock = 86_500
    book.send(transfer("D", 86_500, cash=500_000))
    assert told(book)[2:] == [(500_000, 0, "met")] * 2


def test_a_call_on_a_doubtful_valuation_says_so_and_is_corrected_with_it(called):
    book = called()
    book.send(trade("L", "MAR", -1, 90))
    assert (book.calls[-1].amount, book.calls[-1].status) == (500_000, "incomplete")
    book.send(trade("L", "MAR", -1, 150, price=50_000, revision=1))
    assert (book.calls[-1].state, book.calls[-1].status) == ("withdrawn", "complete")


def test_a_deadline_goes_by_the_input_taken_and_paused_calls_come_out_later(called):
    book = called()
    told(book)
    book.restarts = False
    book.book.advance(OPENING + timedelta(seconds=3000), taken_until=microseconds(OPENING))
    assert not book.book.report(OPENING).calls
    book.book.house("JSCC").calls.is_paused = True
    book.send(transfer("D1", 140, cash=500_000))
    assert told(book) == []
    book.restart()
    book.send()
    assert told(book) == [(500_000, 0, "met")]
    house = book.book.house("JSCC")
    assert (+house.calls.tally.counts, house.revaluation.account_count) == ({"met": 1}, 1)


def test_a_call_is_for_whole_yen(called):
    book = called(snapshot(0, [entry("MAR", 2, 50_500)], cash="999999.75", securities="500000.5"))
    assert (book.calls[0].margin_shortfall, book.calls[0].cash_shortfall) == (1_500_000, 1)
    book.valuation(transfer("D1", 140, cash="1499999.5"), transfer("D2", 150, cash="0.5"))
    assert told(book) == [(1_500_000, 1_500_000, "open"), (1_500_000, 1, "open"), (1_500_000, 0, "met")]


def test_a_call_met_by_closing_stays_met_when_the_days_snapshot_comes(called):
    book = called(house_rules="closing_meets_call = true")
    book.valuation(trade("T", "MAR", -1, 120, price=50_000), trade("U", "MAR", 1, 130, price=50_000))
    book.send(snapshot(100, [entry("MAR", 2, 50_000)], cash=1_500_000))
    assert told(book) == [(500_000, 500_000, "open"), (500_000, 0, "met")]
    book.send(trade("T", "MAR", 0, 140, revision=1))
    assert told(book) == [(500_000, 500_000, "open")]


def test_a_call_is_in_doubt_while_a_transfer_is_rejected(called):
    book = called()
    book.valuation(transfer("W", 110, cash="-1,000,000"), transfer("D", 120, cash=500_000))
    assert (book.calls[-1].state, book.calls[-1].status) == ("met", "incomplete")
    book.valuation(transfer("W", 110, cash=-1_000_000))
    book.send()
    assert (book.calls[-1].outstanding, book.calls[-1].status) == (500_000, "complete")


def test_a_call_is_in_doubt_while_one_of_the_days_trades_is_rejected(called):
    book = called()
    book.send(trade("N", "MAR", "one", 200, price=50_000))
    assert [call.status for call in book.calls] == ["complete"]
    book.send(trade("L", "MAR", "one", 90, price=50_000))
    assert (book.calls[-1].amount, book.calls[-1].status) == (500_000, "incomplete")
    book.send(trade("N", "MAR", 1, 200, price=50_000), trade("L", "MAR", 1, 90, price=50_000))
    assert (book.calls[-1].amount, book.calls[-1].status) == (1_500_000, "complete")
