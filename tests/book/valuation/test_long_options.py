"""In this market a put is worth 2,000,000 in the parameter set, a call 500,000, and a future takes 1,000,000."""

import pytest

from marginstream.book.results.valuations import Valuer
from marginstream.book.valuation.revaluation import Revaluation
from tests.support.books import Bench
from tests.support.changes import price, snapshot, trade
from tests.support.priced_market import entry

LOSS_CUT = "loss_cut_at = 1.25"
DOUBLED = f"{LOSS_CUT}\n[[house_rules.rule]]\nmultiplier = 2"
CALLS, FUTURE = entry("CALL", 10), entry("MAR", 1, 50_000)


def quotes(second, **prices):
    """Sends each price twice, which confirms it."""
    return [price(code, mark, second + later) for later in (0, 1) for code, mark in prices.items()]


@pytest.mark.parametrize(
    ("positions", "cash", "prices", "rules", "excess", "ignored", "standing"),
    [
        # The calls lose 4,000,000 and save nothing.
        ([CALLS], 100_000, {"CALL": 100}, LOSS_CUT, -3_900_000, 4_000_000, "ok"),
        ([CALLS], 0, {"CALL": 100}, LOSS_CUT, -4_000_000, 4_000_000, "ok"),
        # They were not paid for.
        ([CALLS], -1, {"CALL": 100}, LOSS_CUT, -4_000_001, 4_000_000, "short"),
        # The account is ok even with the loss.
        ([CALLS], 4_000_000, {"CALL": 100}, LOSS_CUT, 0, 0, "ok"),
        # The put's gain of 1,000,000 is set against the calls' loss first.
        ([CALLS, entry("PUT", 1)], 0, {"CALL": 100, "PUT": 3000}, LOSS_CUT, -3_000_000, 3_000_000, "ok"),
        # They save the future's margin of 1,000,000, and it loses 500,000.
        ([CALLS, FUTURE], 1_500_000, {"MAR": 49_500, "CALL": 100}, LOSS_CUT, -3_000_000, 3_000_000, "ok"),
        ([CALLS, FUTURE], 1_499_999, {"MAR": 49_500, "CALL": 100}, LOSS_CUT, -3_000_001, 3_000_000, "short"),
        ([CALLS, FUTURE], 1_500_000, {"MAR": 49_500, "CALL": 100}, DOUBLED, -3_000_000, 2_000_000, "short"),
        # They save a short put's 2,000,000, and it loses 1,000,000.
        ([CALLS, entry("PUT", -1)], 2_500_000, {"CALL": 100, "PUT": 3000}, LOSS_CUT, -2_500_000, 2_000_000, "short"),
        # They save 5,000,000 of the futures' 6,000,000, which is more than they lose.
        ([CALLS, entry("MAR", 6, 50_000)], 4_500_000, {"CALL": 100}, LOSS_CUT, -500_000, 0, "loss_cut"),
        # They save nothing in the silo of the bond future, which owes 900,000.
        ([CALLS, entry("JGB", 1, 134.25)], 1_000_000, {"CALL": 100}, LOSS_CUT, -3_900_000, 4_000_000, "warning"),
        ([CALLS, entry("JGB", 1, 134.25)], 720_000, {"CALL": 100}, LOSS_CUT, -4_180_000, 4_000_000, "loss_cut"),
        # They may be the hedge of a contract that the set lacks.
        ([CALLS, entry("LOST", -1)], 100_000, {"CALL": 100}, LOSS_CUT, -3_900_000, 0, "short"),
    ],
)
def test_long_options_lose_no_more_than_the_margin_that_they_save(
    priced_book, positions, cash, prices, rules, excess, ignored, standing
):
    book = priced_book(house_rules=rules)
    book.valuation(snapshot(0, positions, cash=cash))
    found = book.quote(*quotes(1, **prices))
    assert (found.excess, found.ignored_option_loss, found.standing) == (excess, ignored, standing)
    assert bool(book.alerts) == (standing != "ok")


def test_an_option_that_is_also_held_short_counts_in_full(priced_book):
    book = priced_book()
    book.valuation(snapshot(0, [{"instrument": "CALL", "long": 11, "short": 1}], cash=1_000_000))
    found = book.quote(*quotes(1, CALL=100))
    assert (found.option_change, found.ignored_option_loss, found.standing) == (-4_000_000, 0, "short")


def test_a_trade_changes_what_the_options_save(priced_book):
    book = priced_book()
    book.valuation(snapshot(0, [CALLS], cash=100_000))
    assert book.quote(*quotes(1, CALL=100)).ignored_option_loss == 4_000_000
    found = book.valuation(trade("T", "MAR", 1, price=50_000))
    assert (found.owed, found.ignored_option_loss, found.standing) == (0, 3_000_000, "short")
    assert (book.alerts[0].equity, book.alerts[0].collateral) == (-3_900_000, -900_000)


def test_a_fall_is_noticed_although_the_options_gain_as_much(priced_book):
    book = priced_book()
    book.valuation(snapshot(0, [CALLS, FUTURE], cash=1_500_000))
    assert book.quote(*quotes(1, MAR=50_000, CALL=100)).standing == "ok"
    found = book.quote(*quotes(3, MAR=49_400, CALL=160))
    assert (found.equity, found.ignored_option_loss, found.standing) == (-2_500_000, 2_400_000, "short")


def test_a_recovery_is_noticed_although_the_options_lose_as_much(priced_book):
    book = priced_book()
    assert book.valuation(snapshot(0, [CALLS, FUTURE], cash=-100_000)).standing == "short"
    found = book.quote(*quotes(1, MAR=52_000, CALL=300))
    assert (found.equity, found.ignored_option_loss, found.standing) == (-100_000, 1_000_000, "ok")


def test_only_a_move_that_may_change_the_standing_wakes_the_account(priced_version, monkeypatch):
    book, valued, value = Bench(), [], Valuer.value
    book.use(priced_version())
    book.valuation(snapshot(0, [CALLS, FUTURE], cash=900_000))
    assert book.quote(*quotes(1, MAR=50_000, CALL=100)).standing == "short"
    # Routine valuations are turned off, and the others counted.
    monkeypatch.setattr(Revaluation, "moved", lambda *_: [])
    monkeypatch.setattr(Valuer, "value", lambda *given, **named: valued.append(value(*given, **named)))
    for second, (future, call) in enumerate([(50_010, 5), (49_990, 390), (50_090, 200), (50_000, 409)], 2):
        assert book.quote(*quotes(2 * second, MAR=future, CALL=call)).standing == "short"
    assert not valued
    assert (book.quote(*quotes(20, MAR=50_000, CALL=411)).standing, len(valued)) == ("ok", 1)


def test_a_wild_tick_in_a_future_does_not_let_the_options_loss_confirm_a_loss_cut(priced_book):
    book = priced_book(house_rules=LOSS_CUT)
    book.valuation(snapshot(0, [CALLS, entry("JGB", 1, 134.25)], cash=2_000_000))
    assert book.quote(*quotes(1, CALL=100, JGB=134.25)).standing == "ok"
    assert book.quote(price("JGB", 130, 5)).standing == "short"
    assert book.quote(price("JGB", 130, 6)).standing == "loss_cut"
