"""The SPAN reference against ICE Clear US's and CME's published examples, and figures worked on paper."""

from fractions import Fraction

import pytest

from tests.reference.span import span_margin
from tests.reference.span_commodity import Exposure
from tests.reference.span_model import (
    WHOLE,
    CalendarLeg,
    CalendarSpread,
    Commodity,
    Contract,
    DeltaSpread,
    Holding,
    Leg,
    ScanSpread,
    SpanMarket,
    Tier,
)


def array(text, lots=1):
    return tuple(Fraction(value) / lots for value in text.split())


def future(commodity, scan_range, period="202703", **terms):
    thirds = (0, 0, -1, -1, 1, 1, -2, -2, 2, 2, -3, -3, 3, 3, Fraction(-297, 100), Fraction(297, 100))
    losses = tuple(Fraction(scan_range, 3) * third for third in thirds)
    return Contract(commodity, losses, period, scan_range=scan_range, **terms)


def pair(priority, rate, first, second):
    return CalendarSpread(priority, rate, (CalendarLeg(first, "A"), CalendarLeg(second, "B")))


def test_scan_risk_of_sugar():
    lots = {
        "0 0 -767 -767 767 767 -1533 -1533 1533 1533 -2300 -2300 2300 2300 -2277 2277": -1,
        "-186 225 188 611 -609 -224 514 934 -1083 -734 795 1201 -1605 -1303 613 -1824": -1,
        "-178 212 -504 -84 100 451 -876 -440 333 636 -1296 -855 522 774 -1475 334": 4,
    }
    positions = {Contract("SB", array(text)): quantity for text, quantity in lots.items()}
    assert span_margin(SpanMarket({"SB": Commodity()}), positions).requirement == 2099


def test_credit_between_two_index_options():
    tf = "-25600 28900 -105400 -52500 45900 100000 -193200 -143200 108300 160600 -288400 -242500 162000 210600"
    rf = "28960 -19200 96400 58240 -35440 -94560 166400 136880 -96240 -166480 238640 216240 -153120 -233520"
    positions = {
        Contract("TF", array(tf + " -317600 109700", 100), delta=Fraction("0.5661")): 100,
        Contract("RF", array(rf + " 229680 -141520", -80), delta=Fraction("0.8754")): -80,
    }
    spread = DeltaSpread(1, Fraction("0.8"), (Leg("TF", "A"), Leg("RF", "B")))
    detail = span_margin(SpanMarket({"TF": Commodity(), "RF": Commodity()}, spreads=[spread]), positions).span
    assert (detail.scan_risk, round(detail.inter_credit)) == (210_600 + 238_640, 147_720 + 143_924)
    assert round(detail.initial, 2) == Fraction("157595.83")


def test_tiered_calendar_spreads():
    terms = Commodity(
        intra_tiers={1: Tier("202701", "202702"), 2: Tier("202703", "202704")},
        tier_spreads=[pair(3, 300, 1, 2), pair(1, 200, 1, 1), pair(2, 100, 2, 2)],
    )
    positions = {future("X", 900, f"20270{month}"): lots for month, lots in enumerate((5, -3, 3, -5), 1)}
    assert span_margin(SpanMarket({"X": terms}), positions).requirement == 1500


def test_delivery_charge():
    terms = Commodity(intra_tiers={1: WHOLE}, tier_spreads=[pair(1, 100, 1, 1)], delivery_rates={"202701": (0, 200)})
    detail = span_margin(SpanMarket({"X": terms}), {future("X", 900, "202701"): 5, future("X", 900): -3}).span
    assert (detail.intra_charge, detail.delivery_charge) == (300, 400)


def test_corn_against_soybeans():
    spread = DeltaSpread(1, Fraction("0.55"), (Leg("C", "A", 2), Leg("S", "B")))
    market = SpanMarket({"C": Commodity(), "S": Commodity()}, spreads=[spread])
    detail = span_margin(market, {future("C", 1750): 2, future("S", 2500): -1}).span
    assert (detail.scan_risk, detail.inter_credit, detail.initial) == (6000, 3300, 2700)


def test_the_scaling_factor_moves_delta_and_not_the_array():
    mini = future("SP", 6000, scale=Fraction("0.2"))
    assert mini.array[-1] == 5940
    assert span_margin(SpanMarket({"SP": Commodity()}), {mini: 1}).requirement == 6000
    by_range = SpanMarket({"SP": Commodity(price_risk_method=3)}, [mini])
    assert Exposure(by_range, "SP", [(mini, 1)], set()).weighted_price_risk(WHOLE) == 30_000


@pytest.mark.parametrize(("units", "expected"), [(65, "145883.40"), (-65, "144749.15")])
def test_an_array_need_not_be_symmetric(units, expected):
    pairs = ("8.72", "-736.49", "753.93", "-1481.70", "1499.14", "-2226.91", "2244.36")
    nifty = Contract("NIFTY", array(" ".join(f"{value} {value}" for value in pairs) + " -1561.89 1568.00"))
    margin = span_margin(SpanMarket({"NIFTY": Commodity("INR")}), {nifty: units}, "INR")
    assert margin.requirement == Fraction(expected)


def test_a_scanning_spread_allows_a_share_of_the_gains():
    spread = ScanSpread(1, Fraction("0.9"), Leg("X"), (Leg("X"), Leg("Y")))
    market = SpanMarket({"X": Commodity(), "Y": Commodity()}, spreads=[spread])
    assert span_margin(market, {future("X", 900): 1, future("Y", 600): -1}).requirement == 900 - 540


@pytest.mark.parametrize(
    ("holding", "expected"),
    [
        (Holding(long=3, short=2), 4500),
        (Holding(long=3, short=2, intra_long=2, intra_short=2), 900),
        (Holding(long=1, intra_long=2), None),
    ],
)
def test_naked_lots_offset_nothing(holding, expected):
    assert span_margin(SpanMarket({"X": Commodity()}), {future("X", 900): holding}).requirement == expected


@pytest.mark.parametrize(
    ("lots", "capped", "maintenance", "initial"),
    [
        (-2, False, 2 * (60 + 100), 2 * (66 + 100)),  # the minimum of 50 binds, times 1.2, times 1.1
        (2, False, 2 * (12 - 100), 2 * (Fraction("13.2") - 100)),
        (2, True, 0, 0),
    ],
)
def test_minimum_factors_and_option_value(lots, capped, maintenance, initial):
    terms = Commodity(
        minimum_rates={WHOLE: 50},
        adjustments={"speculator": Fraction("1.2")},
        initial_ratios={"speculator": Fraction("1.1")},
        caps_option_value=capped,
    )
    call = Contract("X", (10, -20) * 8, right="C", price=4, value_factor=25)
    assert span_margin(SpanMarket({"X": terms}), {call: lots}).span[-2:] == (maintenance, initial)
