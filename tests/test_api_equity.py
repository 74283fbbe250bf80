"""Equity, calls and stress from Python. OIL is Fujitomi's contract: size 50, price 52,000, margin 120,000 a lot."""

from decimal import Decimal

import numpy as np
import pytest

from marginstream import (
    Description,
    InputError,
    Move,
    Position,
    load_parameters,
    stress,
    stress_file,
    value,
    value_file,
)
from tests.support.priced_market import write_priced_market

LONG_OIL = [Position("OIL", 10, price=52_000)]


@pytest.fixture(scope="module")
def parameters(tmp_path_factory):
    return load_parameters(write_priced_market(tmp_path_factory.mktemp("market")))


@pytest.fixture
def files(tmp_path):
    (tmp_path / "p.csv").write_text("Acct,instrument,net,price\nA,OIL,10,56000\nK,OIL,-1,\nN,OIL,1,52000\n")
    (tmp_path / "b.csv").write_text("Acct,cash,collateral\nA,3000000,\nK,,200000\n")
    (tmp_path / "q.csv").write_text("instrument,price\nOIL,50000\n")
    return tmp_path


@pytest.mark.parametrize(
    ("prices", "excess"),
    [
        (None, 1_800_000),
        ({"OIL": np.float64(50_000)}, 800_000),
        ({Description("CRUDF", "FUT", "202506"): Decimal(48_000)}, -200_000),
    ],
)
def test_fujitomis_example(parameters, prices, excess):
    figures = value(parameters, LONG_OIL, cash=3_000_000, prices=prices, account="Ａ ")
    assert (figures.account, figures.status, figures.owed, figures.excess) == ("A", "complete", 1_200_000, excess)


def test_floats_are_taken_as_they_are_written(parameters):
    figures = value(parameters, [Position("JGB", 1, price=134.1)], cash=0.1, securities=0.2, prices={"JGB": 134.11})
    assert figures.equity == Decimal("10000.3")


def test_securities_cannot_pay_a_loss(parameters):
    figures = value(parameters, [Position("OIL", 1, price=60_000)], cash=100_000, securities=9_000_000)
    assert (figures.pnl, figures.equity, figures.call) == (-400_000, 8_700_000, 300_000)


def test_a_future_with_no_entry_price_is_incomplete(parameters):
    assert value(parameters, [Position("OIL", 1)], cash=1).status == "incomplete"


@pytest.mark.parametrize(
    "keywords",
    [
        {"cash": float("nan")},
        {"cash": "much"},
        {"cash": None, "securities": 5},
        {"prices": {"OIL": float("nan")}},
        {"prices": {"OIL": None}},
        {"prices": {169120019: 1}},
        {"prices": {"UNKNOWN": 1}},
        {"prices": {"OIL": 1, Description("CRUDF", "FUT", "202506"): 2}},
        {"currency": "USD"},
    ],
)
def test_bad_money_is_refused(parameters, keywords):
    with pytest.raises(InputError):
        value(parameters, LONG_OIL, **{"cash": 1} | keywords)


def test_an_unused_price_is_a_warning_at_the_callers_line(parameters):
    with pytest.warns(UserWarning, match="UNKNOWN") as caught:
        value(parameters, LONG_OIL, cash=1, prices={"OIL": 1, "UNKNOWN": 1})
    assert caught[0].filename == __file__


@pytest.mark.parametrize("from_file", [True, False])
def test_files_are_valued(parameters, files, from_file):
    prices = files / "q.csv" if from_file else {"OIL": 50_000}
    book = value_file(parameters, files / "p.csv", balances=files / "b.csv", prices=prices, columns={"Acct": "account"})
    # At the set's price A has lost 10 × 50 × 4,000, and is 200,000 short.
    assert [(one.account, one.status, one.equity, one.excess, one.call) for one in book] == [
        ("A", "complete", 0, -1_200_000, 200_000),
        ("K", "complete", None, 80_000, None),
        ("N", "incomplete", None, None, None),
    ]


def test_a_stress_starts_from_the_prices(parameters):
    one = stress(parameters, LONG_OIL, Move("CRUD", "-4%"), cash=3_000_000, prices={"OIL": 50_000})
    assert (one.loss, one.excess_before, one.excess_after, one.standing_after) == (10**6, 800_000, -200_000, "short")


def test_a_loss_needs_no_cash_and_no_entry_price(parameters):
    one = stress(parameters, [Position("MAR", 2)], [Move(price=np.float64(-0.08))])
    assert (one.status, one.loss, one.equity_after) == ("complete", 8_000_000, None)


@pytest.mark.parametrize("moves", [[], ["-8%"], Move("TOPIX", "-8%")])
def test_bad_moves_are_refused(parameters, moves):
    with pytest.raises(InputError):
        stress(parameters, LONG_OIL, moves)


def test_files_are_stressed(parameters, files):
    keywords = {"balances": files / "b.csv", "columns": {"Acct": "account"}}
    book = stress_file(parameters, files / "p.csv", Move(price="+10%"), **keywords)
    assert [(one.account, one.loss, one.excess_after) for one in book] == [
        ("A", -2_600_000, 2_400_000),
        ("K", 260_000, -180_000),
        ("N", -260_000, None),
    ]


def test_options_that_are_paid_for_do_not_make_an_account_short(parameters):
    figures = value(parameters, [Position("CALL", 10)], cash=100_000, prices={"CALL": 100})
    assert (figures.excess, figures.ignored_option_loss, figures.standing) == (-3_900_000, 4_000_000, "ok")
