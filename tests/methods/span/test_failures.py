"""What cannot be computed fails the accounts that it touches, with a reason, and no others."""

from decimal import Decimal as D

import pytest

from marginstream.methods import Kind, Terms
from marginstream.methods.span.files import (
    Commodity,
    Conversion,
    InterLeg,
    InterSpread,
    IntraLeg,
    IntraSpread,
    PriceRisk,
    Tier,
)
from tests.methods.span.markets import MARCH, MAY, Listed, dollars, future, margin, option, report

A, A_MAY, B = future("A", 300), future("A", 300, MAY), future("B", 600)
LEGS = (InterLeg("A", "A"), InterLeg("B", "B"))


def reason(result):
    assert (result.status, result.requirement, result.span) == ("failed", None, None)
    return result.reason


def intra(*legs, **fields):
    return dollars("A", intra_tiers=(Tier(1, MARCH, MARCH),), intra_spreads=(IntraSpread(D(1), legs, **fields),))


@pytest.mark.parametrize(
    ("listed", "commodity", "expected"),
    [
        (A, dollars("A", unsupported="method 12"), "X A FUT 202703 is in A, which uses method 12"),
        (future("A", 3, product={"unsupported": "alignment Q"}), dollars("A"), "uses alignment Q"),
        (future("A", 3, unsupported="18 scenarios"), dollars("A"), "uses 18 scenarios"),
        (future("", 3, code="LOOSE"), dollars("A"), "X LOOSE FUT 202703 is in no combined commodity"),
        (future("A", 3, delta_scale=D(0)), dollars("A"), "delta scaling factor of 0"),
        (option("A", value_factor=None), dollars("A"), "no contract value factor"),
        (option("A", price=None), dollars("A"), "X A OOF 202703 C 100 is held short and has no settlement price"),
        (option("A", product={"currency": "EUR"}), dollars("A"), "no exchange rate from EUR to USD"),
        (A, Commodity("A", "ZAR"), "no exchange rate from ZAR to USD"),
        (A, intra(unsupported="a risk period leg"), "a risk period leg"),
        (A, intra(IntraLeg("A", tier=1), IntraLeg("B", tier=7)), "tier 7, which is not defined"),
        (A, intra(IntraLeg("A", D(0)), IntraLeg("B")), "a ratio of 0"),
    ],
)
def test_only_holders_fail(listed, commodity, expected):
    assert expected in reason(margin({listed: -1, B: 1}, commodity))
    assert report({listed: -1, B: 1}, commodity) == {}
    assert margin({listed: 0, B: 1}, commodity).requirement == 600


def test_an_unsupported_calendar_spread_fails_only_where_it_forms():
    commodity = intra(IntraLeg("A"), IntraLeg("B"), unsupported="charge method W")
    assert "charge method W" in reason(margin({A: 1, A_MAY: -1}, commodity))
    assert margin({A: 1, A_MAY: 1}, commodity).requirement == 600


@pytest.mark.parametrize(
    ("spread", "expected"),
    [
        (InterSpread(D(1), LEGS, unsupported="method 02"), "the spread of A, B uses method 02"),
        (InterSpread(D(1), (InterLeg("A", tier=3), LEGS[1])), "tier 3 of A, which is not defined"),
        (InterSpread(D(1), (*LEGS, InterLeg("A", tier=1))), "legs on one side overlap"),
        (InterSpread(D(1), (InterLeg("A", tier=1), LEGS[1]), target=LEGS[1]), "single tiers"),
        (InterSpread(D(1), LEGS, target=InterLeg("Z", required=False)), "the target Z, which is not defined"),
    ],
)
def test_an_unsupported_intercommodity_spread_fails_the_holders_of_two_legs(spread, expected):
    commodity = dollars("A", inter_tiers=(Tier(1, MARCH, MARCH),))
    assert expected in reason(margin({A: 1, A_MAY: 0, B: -1}, commodity, inter_spreads=(spread,)))
    assert margin({A: 1, A_MAY: 0, B: 0}, commodity, inter_spreads=(spread,)).requirement == 300


def test_nothing_is_merged_into_a_target_that_cannot_be_margined():
    spread = InterSpread(D(1), LEGS, target=InterLeg("C", required=False))
    assert "method 12" in reason(margin({A: 1, B: -1}, dollars("C", unsupported="method 12"), inter_spreads=(spread,)))


def test_a_missing_scan_range_is_not_read_as_zero():
    commodity = dollars("A", price_risk=PriceRisk.CAPPED_AT_RANGE)
    assert "price scan range" in reason(margin({A: 1, B: -1}, commodity, inter_spreads=(InterSpread(D(1), LEGS),)))


def test_an_exchange_rate_of_zero_is_none():
    result = margin({A: 1}, terms=Terms(currency="JPY"), conversions=(Conversion("USD", "JPY", D(0)),))
    assert (result.currency, reason(result)) == ("JPY", "the file has no exchange rate from USD to JPY")


def test_a_currency_that_the_file_never_names():
    assert reason(margin({A: 1}, terms=Terms(currency="CHF"))) == "the file has no exchange rate from USD to CHF"
    assert margin({A: 0}, terms=Terms(currency="CHF")).requirement == 0


@pytest.mark.parametrize(
    ("quantities", "expected"),
    [
        ({Kind.LONG: -1}, "gross long quantity below zero"),
        ({Kind.SHORT: 5, Kind.INTRA_SHORT: -1}, "gross short quantity below zero"),
        ({Kind.LONG: 2, Kind.INTRA_LONG: 2, Kind.INTER_LONG: 1}, "more spreadable long positions"),
        ({Kind.NET: 10**13}, "more than 15 digits"),
        ({Kind.NET: 2**63 - 1}, "too large"),
        ({Kind.NET: -(2**63)}, "too large"),
        ({Kind.NET: 2**63 - 1, Kind.LONG: 2**63 - 1, Kind.INTER_LONG: 2**63 - 1}, "too large"),
    ],
)
def test_bad_quantities(quantities, expected):
    assert expected in reason(margin({A: quantities}))


def test_the_limit_is_fifteen_digits():
    assert "15 digits" in reason(margin({Listed("A", [1] * 16): 10**15}))


def test_huge_positions_that_offset_are_exact():
    # Each leg's loss in cents is past 2 ** 64.
    held = {future("A", 300_000_000): 10**12 + 1, future("A", 300_000_000, MAY): -(10**12)}
    assert margin(held).requirement == 300_000_000
