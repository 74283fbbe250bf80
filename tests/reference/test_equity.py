"""The reference's valuations, marks, alerts and calls, on published examples and on cases worked by hand."""

from fractions import Fraction
from itertools import permutations

import pytest

from tests.reference.alerts import Alerts, Thresholds
from tests.reference.calls import Shortfalls, outstanding, shortfalls
from tests.reference.equity import Ledger, Payment
from tests.reference.marks import Listed, Quote, black76, marks
from tests.reference.positions import time_of
from tests.support.changes import close, collateral, snapshot, trade, transfer

LISTINGS = {
    "OIL": Listed("CRUDE", "202506", 50, 52_000),
    "MAR": Listed("NK225", "202503", 1000, 50_000),
    "JUN": Listed("NK225", "202506", 1000, 49_000),
    "MINI": Listed("NK225", "202503", 100, 50_000),
    "PUT": Listed("NK225", "202503", 1000, 2000, "P", 50_000, premium_style=True),
}


def holding(code, net, price=None, time=0, **fields):
    return snapshot(time, [{"instrument": code, "net": net, "price": price}], **fields)


def marked(*quotes, confirmed=False):
    quotes = [Quote(code, time, price, LISTINGS[code]) for code, time, price in quotes]
    return {code: mark.price for code, mark in marks(LISTINGS, quotes, confirmed=confirmed).items()}


@pytest.mark.parametrize(("mark", "excess"), [(50_000, 800_000), (48_000, -200_000)])
def test_fujitomis_example(mark, excess):
    worth = Ledger([holding("OIL", 10, 52_000, cash=3_000_000)]).value(LISTINGS, {"OIL": mark})
    assert worth.equity - 10 * 120_000 == excess
    assert shortfalls(worth, 10 * 120_000) == (max(0, -excess), 0)


def test_matsuis_example():
    ledger = Ledger([holding("MAR", 1, 50_400, cash=2_000_000, securities=500_000)])
    assert ledger.value(LISTINGS, {}).equity == 2_100_000


def test_a_roll_and_repeats_change_nothing_in_any_order():
    sale, deposit = trade("T", "MAR", -1, 10, price=50_200, fee=300), transfer("D", 20, cash=50_000)
    # The sale made 200,000, and the lot that is left is settled at 50,100.
    day = [
        holding("MAR", 2, 50_000, cash=1_000_000),
        sale,
        sale,
        deposit,
        holding("MAR", 1, 50_100, 30, cash=1_349_700),
    ]
    for order in permutations(day):
        assert Ledger(order).value(LISTINGS, {"MAR": 49_900}).equity == 1_149_700
    assert Ledger(day[:4]).value(LISTINGS, {"MAR": 49_900}).equity == 1_149_700
    assert Ledger(day, time_of(close(5, 99))).value(LISTINGS, {"MAR": 49_900}).equity == 800_000


@pytest.mark.parametrize(("lots", "credit", "change"), [(2, True, 1_000_000), (2, False, 0), (-2, False, -1_000_000)])
def test_an_option_brings_its_premium_and_its_change_since_the_sets_price(lots, credit, change):
    changes = [snapshot(0, [], cash=0, long_option_value=credit), trade("T", "PUT", lots, price=1900)]
    worth = Ledger(changes).value(LISTINGS, {"PUT": 2500})
    assert (worth.pnl, worth.premium, worth.option_change) == (0, -lots * 1_900_000, change)


@pytest.mark.parametrize(
    ("changes", "doubts"),
    [
        ([holding("MAR", 1, time=5, cash=0)], {"no entry price"}),
        ([holding("PUT", 1, time=5, cash=0)], set()),
        ([trade("T", "MAR", 1)], {"no trade price"}),
        ([trade("T", "MAR", 1), trade("T", "MAR", 1, price=1)], set()),
        ([trade("T", "MAR", 1, price=2), trade("T", "MAR", 1, price=1)], {"no trade price"}),
        ([snapshot(5, [])], {"no cash"}),
        ([collateral(5, 100)], {"later collateral"}),
        ([transfer("D", 5, cash=1, revision=1)], {"no original"}),
    ],
)
def test_what_makes_a_valuation_incomplete(changes, doubts):
    assert Ledger([snapshot(0, [], cash=0), *changes]).value(LISTINGS, {}).doubts == doubts


def test_black76_at_the_money():
    """There it is F × (2 N(d) - 1), where d is half the deviation, and N(0.1) is 0.539828."""
    for right in "CP":
        assert black76(100, 100, right, 0.2**2) == pytest.approx(7.9656, abs=1e-4)


def test_contracts_follow_a_move_until_they_are_quoted_again():
    moved = marked(("JUN", 1, 49_010), ("PUT", 1, 2010), ("MAR", 9, 40_000))
    assert (moved["MAR"], moved["JUN"], moved["MINI"], moved["OIL"]) == (40_000, 39_200, 40_000, 52_000)
    assert 10_000 < moved["PUT"] < 10_050
    assert marked(("MAR", 9, 40_000), ("PUT", 9, 9000), ("PUT", 8, 1))["PUT"] == 9000


def test_a_jump_is_confirmed_by_a_later_quote():
    quotes = [("MAR", 1, 49_900), ("MAR", 2, 40_000), ("MAR", 3, 40_010)]
    assert [marked(*quotes[:count], confirmed=True)["MAR"] for count in (1, 2, 3)] == [49_900, 49_900, 40_010]


def test_alerts_as_equity_falls_and_recovers():
    alerts, thresholds, told = Alerts(), Thresholds(loss_cut_at=2), []
    for equity in (126, 125, 90, 86, 85, 50, 102, 129):
        due = alerts.due(100, equity, thresholds, may_cut=True)
        alerts.note_sent(due, 100, equity)
        told += [(equity, level, float(threshold), direction) for level, threshold, direction in due]
    assert told == [
        (125, "warning", 0.8, "up"),
        (90, "warning", 1, "up"),
        (85, "shortfall", 1, "up"),
        (50, "loss_cut", 2, "up"),
        (102, "loss_cut", 2, "down"),
        (129, "warning", 1, "down"),
        (129, "warning", 0.8, "down"),
    ]


@pytest.mark.parametrize(
    ("cash", "securities", "called"), [(100, 0, (0, 0)), (99, 0, (11, 0)), (-30, 500, (0, 30)), (-30, 0, (140, 30))]
)
def test_a_call_restores_initial_margin_and_securities_pay_no_loss(cash, securities, called):
    worth = Ledger([snapshot(0, [], cash=cash, securities=securities)]).value(LISTINGS, {})
    assert shortfalls(worth, 110, maintenance=100) == called


@pytest.mark.parametrize(
    ("payments", "left"),
    [
        ([(0, 100, 0)], 100),
        ([(1, 0, 100)], 30),
        ([(1, 100, 0), (2, -100, 0)], 0),
        ([(2, 100, 0), (1, -40, 0)], 40),
        ([(1, 100, 0), (1, -40, 0)], 40),
        ([(1, Fraction(-1, 2), 0)], 100),
    ],
)
def test_transfers_after_the_cut_off_pay_a_call_in_order_of_time(payments, left):
    assert outstanding(Shortfalls(100, 30), 0, [Payment(*one) for one in payments]) == left
