"""Scan risk and the charges within a combined commodity."""

from decimal import Decimal as D

import pytest

from marginstream.methods.span.files import Delivery, IntraLeg, IntraSpread, Tier
from tests.methods.span.markets import APRIL, JUNE, MARCH, MAY, Listed, dollars, future, margin, option, report


def futures(*quantities, months=(MARCH, APRIL, MAY, JUNE)):
    return {future("A", 300, month): quantity for month, quantity in zip(months, quantities, strict=False)}


def spread(rate, *legs):
    """A leg is its side, then a period or a tier, then perhaps a ratio."""
    named = [
        IntraLeg(side, D(ratio[0] if ratio else 1), **{"period" if isinstance(where, str) else "tier": where})
        for side, where, *ratio in legs
    ]
    return IntraSpread(D(rate), tuple(named))


def test_scan_risk_is_floored_and_a_tie_goes_to_the_lowest_scenario():
    line = report({Listed("A", [-9, -9, -4, -9, -4, *[-9] * 11]): 1})["A"]
    assert (line.span.scan_risk, line.scenario) == (0, 3)


def test_arrays_with_different_decimals_are_added_exactly():
    held = {Listed("A", [1200] * 16, array_exponent=2): 1, Listed("A", ["0.0025"] * 16, MAY, array_exponent=-4): 4}
    assert margin(held).requirement == D("1200.01")


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, 0),
        ({"scan_tiers": (Tier(1, MARCH, MARCH), Tier(2, APRIL, MAY))}, 900 + 900),
        ({"scan_tiers": (Tier(0), Tier(1, MARCH, MARCH), Tier(2, APRIL, MAY))}, 900 + 900),
        # April and May are in no tier, so each stands alone.
        ({"scan_tiers": (Tier(1, MARCH, MARCH),)}, 900 + 1200 + 300),
        ({"tiers_by_month": True}, 900 + 1200 + 300),
    ],
)
def test_scanning_tiers_offset_nothing_between_them(fields, expected):
    result = margin(futures(3, -4, 1), dollars("A", **fields))
    assert (result.span.scan_risk, result.assumed) == (expected, ("scan_tiers",) if fields else None)


@pytest.mark.parametrize(("last", "expected"), [(MARCH, 0), ("20270331", 600), ("20270310", 1200)])
def test_a_bound_without_a_day_covers_its_month(last, expected):
    held = futures(2, -1, -1, months=("20270305", "20270319", "202703W4"))
    assert margin(held, dollars("A", scan_tiers=(Tier(1, MARCH, last),))).span.scan_risk == expected


def test_an_option_joins_the_tier_of_its_underlying():
    call = option("A", array=future("A", 300).array, period=MARCH, futures_period=JUNE)
    assert margin({call: 1, future("A", 300, JUNE): -1}, dollars("A", tiers_by_month=True)).requirement == 0


def test_deltas_are_scaled_and_netted_within_a_period():
    held = {
        future("A", 300, MARCH): 2,
        option("A", delta="0.5", delta_scale=D("0.2"), code="MINI"): -5,
        future("A", 300, MAY): -9,
    }
    # March has 2 - 5 * 0.5 * 0.2 = 1.5.
    assert margin(held, dollars("A", intra_spreads=(spread(100, ("A", 0), ("B", 0)),))).span.intra_charge == 150


@pytest.mark.parametrize(
    ("quantities", "spreads", "expected"),
    [
        ((-2, 5), [spread(10, ("A", MARCH), ("B", APRIL))], 20),
        ((2, 5), [spread(10, ("A", MARCH), ("B", APRIL))], 0),
        # 1.5 butterflies, the middle leg binding.
        ((4, -3, 2), [spread(10, ("A", MARCH), ("B", APRIL, 2), ("A", MAY))], 15),
        # The first takes 3 of March's 4, and the second the last one.
        ((4, -3, -5), [spread(10, ("A", MARCH), ("B", APRIL)), spread(100, ("A", MARCH), ("B", MAY))], 130),
        ((4, -3, -5), [spread(0, ("A", MARCH), ("B", APRIL)), spread(100, ("A", MARCH), ("B", MAY))], 100),
        # Each way round: tier 1's 4 long against tier 2's 2 short, then its 3 short against 5 long.
        ((4, -3, 5, -2), [spread(10, ("A", 1), ("B", 2))], 50),
        # The two A legs share tier 1's pool of 6, which makes 3.
        ((6, 0, -9), [spread(10, ("A", 1), ("B", 2), ("A", 1))], 30),
        # The tier gives March's 2 and then 1 of April's, which leaves April 1.
        ((2, 2, -3, -9), [spread(0, ("A", 1), ("B", MAY)), spread(100, ("A", APRIL), ("B", JUNE))], 100),
        ((2, 3), [spread(10, ("A", MARCH), ("A", APRIL))], 20),
        ((2, -3), [spread(10, ("A", MARCH), ("B", "209912"))], 0),
        # A third of a spread uses March up, and leaves no crumb for the second.
        ((1, -5, -5), [spread(30, ("A", MARCH, 3), ("B", APRIL)), spread(10**12, ("A", MARCH), ("B", MAY))], 10),
    ],
)
def test_intracommodity_charge(quantities, spreads, expected):
    tiers = (Tier(1, MARCH, APRIL), Tier(2, MAY, JUNE))
    commodity = dollars("A", intra_tiers=tiers, intra_spreads=tuple(spreads))
    assert margin(futures(*quantities), commodity).span.intra_charge == expected


def test_delivery_charges_consumed_and_remaining_delta_at_their_own_rates():
    commodity = dollars(
        "A",
        intra_spreads=(spread(0, ("A", 0), ("B", 0)),),
        deliveries=(Delivery(MARCH, D(70), D(20)), Delivery(APRIL, D(5), D(1))),
    )
    result = margin(futures(-2, -4, 3), commodity)
    # March is used up; April gives 1 and keeps 3.
    assert result.span.delivery_charge == 2 * 70 + 1 * 5 + 3 * 1
    assert "delivery" in result.assumed


def test_basis_risk_is_charged_on_each_spot_position():
    spot = {"code": "SPOT", "product": {"spot": True}}
    held = {future("A", 300, MARCH, **spot): 2, future("A", 300, MAY, **spot): -3, future("A", 300): 1}
    result = margin(held, dollars("A", basis_rate=D(7)))
    assert (result.span.delivery_charge, result.assumed) == (35, ("basis_risk",))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, 10 * (3 + 2 + 4)),
        ({"short_option_greater_side": True}, 10 * (2 + 4)),
        ({"short_option_tiers": (Tier(1, MARCH, MARCH, D(1)), Tier(2, MAY, MAY, D(100)))}, 5 + 400),
        ({"short_option_tiers": (Tier(1, MARCH, MARCH, D(1)),), "short_option_greater_side": True}, 3 + 40),
    ],
)
def test_short_option_minimum_is_a_floor(fields, expected):
    held = {
        option("A", "C"): -3,
        option("A", "C", strike=110): 50,
        option("A", "P"): -2,
        option("A", "P", period=MAY): -4,
        future("A", 3): -1,
    }
    result = margin(held, dollars("A", short_option_rate=D(10), **fields))
    assert (result.span.scan_risk, result.span.short_option_minimum) == (3, expected)
    assert (result.requirement, result.assumed) == (expected, ("short_option_minimum",))


def test_a_minimum_under_the_risk_adds_nothing():
    result = margin({option("A"): -1, future("A", 300): 1}, dollars("A", short_option_rate=D(10)))
    assert (result.requirement, result.assumed) == (300, None)


@pytest.mark.parametrize(("scale", "expected"), [("0.2", 30), ("2.5", 75)])
def test_delta_scaling_only_raises_the_count_of_short_options(scale, expected):
    held = {option("A", delta_scale=D(scale)): -3}
    assert margin(held, dollars("A", short_option_rate=D(10))).requirement == expected
