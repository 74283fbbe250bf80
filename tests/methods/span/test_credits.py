"""Intercommodity spreads: delta-based, scanning-based and super."""

from decimal import Decimal as D

import pytest

from marginstream.methods import Kind, Terms
from marginstream.methods.span.files import (
    Commodity,
    Conversion,
    Delivery,
    InterLeg,
    InterSpread,
    IntraLeg,
    IntraSpread,
    PriceRisk,
    Tier,
)
from tests.methods.span.markets import MARCH, MAY, Listed, dollars, future, margin, option, report

A, B, C = future("A", 300), future("B", 600), future("C", 900)
A_MAY = future("A", 300, MAY)
CALENDAR = (IntraSpread(D(10), (IntraLeg("A"), IntraLeg("B"))),)


def pair(one="A", other="B", rate="0.5", **fields):
    return InterSpread(D(rate), (InterLeg(one, "A"), InterLeg(other, "B")), **fields)


def credits(held, *spreads, commodities=()):
    return {code: line.span.inter_credit for code, line in report(held, *commodities, inter_spreads=spreads).items()}


def merging(*codes, target="A", allowance="0.8", ratio=1, **fields):
    legs = tuple(InterLeg(code.upper(), required=code.isupper()) for code in codes)
    return InterSpread(D(allowance), legs, target=InterLeg(target, ratio=D(ratio), required=False), **fields)


@pytest.mark.parametrize(("a", "b", "expected"), [(2, -3, (300, 600)), (-3, 2, (300, 600)), (2, 3, (0, 0))])
def test_sides_must_have_opposite_signs(a, b, expected):
    assert tuple(credits({A: a, B: b}, pair()).values()) == expected


def test_an_earlier_spread_uses_delta_but_leaves_the_price_risk_for_each_delta():
    # A gives 1 to B at 50 %, and its other 2 to C at 10 %.
    assert credits({A: 3, B: -1, C: -5}, pair(), pair("A", "C", "0.1")) == {"A": 150 + 60, "B": 300, "C": 180}


def test_three_legs_with_their_own_ratios_and_rates():
    legs = (InterLeg("A", "A", D(4)), InterLeg("B", "A", rate=D("0.1")), InterLeg("C", "B", D(2)))
    # Half a spread forms.
    assert credits({A: 2, B: 1, C: -3}, InterSpread(D("0.5"), legs)) == {"A": 300, "B": 30, "C": 450}


def test_a_flat_credit_is_shared_equally():
    assert credits({A: 2, B: -3}, pair(rate=70, flat=True)) == {"A": 70, "B": 70}


def test_a_spread_with_a_leg_that_the_file_lacks_never_forms():
    assert credits({A: 1, B: -1}, pair("A", "Z")) == {"A": 0, "B": 0}


@pytest.mark.parametrize("account_type", ["member", "speculator"])
def test_a_restricted_spread_gives_no_credit_and_uses_no_delta(account_type):
    result = margin({A: 1, B: -1}, terms=Terms(account_type), inter_spreads=(pair(members_only=True), pair(rate="0.1")))
    assert (result.span.inter_credit, result.assumed) == (90, ("inter_credit",))


@pytest.mark.parametrize(
    ("method", "scan_range", "expected"),
    [
        (PriceRisk.NORMAL, 200, 300),
        (PriceRisk.CAPPED_AT_RANGE, 200, 200),
        (PriceRisk.CAPPED_AT_RANGE, 400, 300),
        (PriceRisk.RANGE, 400, 400),
    ],
)
def test_price_risk_methods(method, scan_range, expected):
    # Five minis are one delta, so both the risk and the range are five times one contract's.
    mini = future("A", 60, delta_scale=D("0.2"))
    mini.series["scan_range"] = D(scan_range) / 5
    assert credits({mini: 5, B: -1}, pair(rate=1), commodities=[dollars("A", price_risk=method)])["A"] == expected


def test_the_smallest_range_of_the_months_held_counts():
    held = {future("A", 300, month): quantity for month, quantity in [(MARCH, 1), (MAY, 1), ("202712", 0)]}
    for listed, scan_range in zip(held, (250, 200, 1), strict=True):
        listed.series["scan_range"] = D(scan_range)
    commodity = dollars("A", price_risk=PriceRisk.RANGE)
    assert credits(held | {B: -2}, pair(rate=1), commodities=[commodity])["A"] == 400


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        # The extreme move pairs with itself: no volatility risk, and a time risk of 20.
        ([10, 30, *[0] * 12, 500, 100], 480),
        # 100 less a volatility risk of 100 and a time risk of 90 is floored.
        ([90, 90, 100, -100, *[0] * 12], 0),
    ],
)
def test_price_risk_leaves_out_time_and_volatility(array, expected):
    assert credits({Listed("A", array): 1, B: -1}, pair(rate=1))["A"] == expected


def test_a_whole_commodity_adds_the_price_risks_of_its_scanning_tiers():
    # 900 and 300 over a net delta of 2.
    found = credits({A: 3, A_MAY: -1, B: -1}, pair(), commodities=[dollars("A", tiers_by_month=True)])
    assert found["A"] == 300


def test_a_tier_has_its_own_price_risk_and_shares_its_delta_with_the_whole():
    commodity = dollars("A", inter_tiers=(Tier(1, MARCH, MARCH), Tier(2, MAY, MAY)))
    tiered = InterSpread(D(1), (InterLeg("A", "A", tier=2), InterLeg("B", "B")))
    held = {A: 1, future("A", 900, MAY): 1, B: -5, C: -5}
    # May's delta at 900; then March's, at 10 % of the whole's 600.
    assert credits(held, tiered, pair("A", "C", "0.1"), commodities=[commodity])["A"] == 900 + 60


@pytest.mark.parametrize(("is_super", "intra", "delivery"), [(False, 20, 2 * 1 + 1 * 100), (True, 0, 3 * 1)])
def test_a_super_spread_goes_before_the_calendar_spreads_and_the_delivery_charge(is_super, intra, delivery):
    commodity = dollars(
        "A", intra_spreads=CALENDAR, inter_tiers=(Tier(1, MARCH, MARCH),), deliveries=(Delivery(MARCH, D(1), D(100)),)
    )
    spread = InterSpread(D(0), (InterLeg("A", "A", tier=1), InterLeg("B", "B")), is_super=is_super)
    detail = margin({A: 3, A_MAY: -2, B: -9}, commodity, inter_spreads=(pair("A", "C"), spread)).span
    assert (detail.intra_charge, detail.delivery_charge) == (intra, delivery)


@pytest.mark.parametrize(
    ("held", "spread", "expected"),
    [
        # Up: B loses 600, and 80 % of A's gain of 300 counts.
        ({A: 1, B: -1}, merging("A", "B"), 360),
        # The target's gain is cut as well, though it is no leg.
        ({A: 1, B: -1}, merging("b", legs_min=1), 360),
        ({A: 1, B: -1, C: 0}, merging("a", "b", "c"), 360),
        ({A: 1, B: -1, C: 0}, merging("a", "b", "C"), 900),
        ({A: 1, B: -1, C: 0}, merging("a", "b", "c", legs_min=3), 900),
        # A's periods net to a gain of 300 before the allowance is applied.
        ({A: 3, A_MAY: -2, B: -1}, merging("A", "B"), 360),
    ],
)
def test_a_scanning_spread_merges_losses_with_an_allowance_for_gains(held, spread, expected):
    result = margin(held, inter_spreads=(spread,))
    assert (result.requirement, result.assumed) == (expected, ("scanning_spread",) if expected == 360 else None)


def test_an_empty_target_takes_over_and_spreads_under_its_own_parameters():
    held = {B: 1, future("C", 900, MAY): -1, option("B", price=5): -2, A: 0, future("D", 30): 0}
    commodities = dollars("A", intra_spreads=CALENDAR), dollars("B", short_option_rate=D(7))
    spread = merging("B", "C", ratio=4, is_super=True)
    lines = report(held, *commodities, inter_spreads=(spread, merging("B", "C", target="D")))
    assert list(lines) == ["A", "B", "C"]
    target = lines["A"].span
    # 900 - 0.8 * 600, and four calendar spreads.
    assert (target.scan_risk, target.intra_charge) == (420, 40)
    assert (target.short_option_minimum, target.net_option_value, target.initial) == (14, -10, 470)
    assert lines["B"].span.initial == lines["C"].span.initial == 0


def test_a_target_earns_later_credits():
    # B's 2 become 4 deltas of A with a risk of 1,200, and one is spread against C.
    found = credits({A: 0, B: 2, C: -1}, merging("B", ratio=2, legs_min=1), pair("A", "C"))
    assert found == {"A": 150, "B": 0, "C": 450}


def test_a_scanning_spread_converts_to_the_target_currency():
    conversions = (Conversion("EUR", "USD", D("1.5")),)
    result = margin(
        {A: 1, B: -1, C: 0}, Commodity("B", "EUR"), inter_spreads=(merging("A", "B"),), conversions=conversions
    )
    assert (result.currency, result.requirement) == ("USD", 900 - 240)


def test_a_target_that_stays_empty_in_one_part_still_counts_in_another():
    held = {A: 1, B: {Kind.LONG: 1, Kind.INTER_LONG: 1}}
    assert margin(held, inter_spreads=(merging("A", "B"),)).requirement == 300 + 600


@pytest.mark.parametrize("ratio", ["1.8", "2.9", "3.1"])
def test_the_noise_of_large_deltas_does_not_pass_for_a_remaining_one(ratio):
    # The first spread uses all of A's net delta, so the second lacks a required leg.
    held = {A: 3_281_066_543, A_MAY: -2_354_637_706, future("A", 300, "202709"): 2, B: -9_547_091_953, C: 0}
    first = InterSpread(D("0.5"), (InterLeg("A", "A", D(ratio)), InterLeg("B", "B")))
    assert list(report(held, inter_spreads=(first, merging("A", target="C", legs_min=1)))) == ["A", "B"]
