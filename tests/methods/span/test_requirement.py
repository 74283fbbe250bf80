"""From risk to requirement: account factors, option value, currencies, rounding and gross accounts."""

from decimal import Decimal as D
from decimal import localcontext

import pytest

from marginstream.messages import encode
from marginstream.methods import Kind, Terms
from marginstream.methods.span.files import (
    ByAccountType,
    Commodity,
    Conversion,
    Delivery,
    InterLeg,
    InterSpread,
    IntraLeg,
    IntraSpread,
)
from tests.methods.span.markets import MARCH, MAY, Listed, dollars, future, margin, option

A, A_MAY, B = future("A", 300), future("A", 300, MAY), future("B", 600)
FACTORED = dollars(
    "A",
    maintenance_factors=ByAccountType(D(1), D("1.2"), D("1.1")),
    initial_ratios=ByAccountType(D(1), D(1), D("1.35")),
)


@pytest.mark.parametrize(
    ("account_type", "maintenance", "initial"), [("member", 300, 300), ("hedger", 360, 360), ("speculator", 330, 445.5)]
)
def test_factors_multiply_risk_but_not_option_value(account_type, maintenance, initial):
    detail = margin({A: 1, option("A", price=2, value_factor=D(50)): -1}, FACTORED, terms=Terms(account_type)).span
    assert (detail.net_option_value, detail.maintenance, detail.initial) == (-100, maintenance + 100, initial + 100)


@pytest.mark.parametrize(
    ("account_type", "marks", "expected"),
    [
        ("member", (Kind.AS_HEDGER, None), 720),
        ("speculator", (Kind.AS_MEMBER, None), 891),
        ("speculator", (Kind.AS_MEMBER, Kind.AS_MEMBER), 600),
        # The hedger's factor with the speculator's ratio.
        ("member", (Kind.AS_HEDGER, Kind.AS_SPECULATOR), 972),
    ],
)
def test_overrides_bring_the_largest_factors_present(account_type, marks, expected):
    held = {listed: {Kind.NET: 1} | ({mark: 1} if mark else {}) for listed, mark in zip((A, A_MAY), marks, strict=True)}
    assert margin(held, FACTORED, terms=Terms(account_type)).requirement == expected


@pytest.mark.parametrize(
    ("commodity_cap", "complex_cap", "initial", "requirement"),
    [(False, False, -100, 0), (True, False, 600, 600), (False, True, 0, 0)],
)
def test_excess_option_value(commodity_cap, complex_cap, initial, requirement):
    held = {A: 1, option("A", price=1000): 1, B: 1}
    result = margin(held, dollars("A", cap_option_value=commodity_cap), cap_option_value=complex_cap)
    assert (result.span.net_option_value, result.span.initial, result.requirement) == (1000, initial, requirement)


@pytest.mark.parametrize(
    ("held", "terms", "expected"),
    [
        ({option("A", price=5, product={"futures_style": True}): -1}, Terms(), 0),
        ({option("A", price=None, product={"futures_style": True}): -1}, Terms(), 0),
        ({option("A", price=None): 1}, Terms(), 0),
        ({option("A", price=5): 3, option("A", "P", price=7): -1}, Terms(long_option_value=False), -7),
    ],
)
def test_options_without_value(held, terms, expected):
    result = margin(held, terms=terms)
    assert (result.span.net_option_value, result.assumed) == (expected, ("option_value",))


def test_a_future_has_no_option_value():
    assert margin({future("A", 300, price=2500, value_factor=None): 1}).requirement == 300


def test_prices_in_another_currency_are_converted():
    held = {option("A", price=8, code="EURO", product={"currency": "EUR"}): -1, option("A", price=3): -1}
    result = margin(held, conversions=(Conversion("EUR", "USD", D("1.25")),))
    assert (result.requirement, result.assumed) == (13, ("currency",))


@pytest.mark.parametrize(
    ("terms", "options", "expected"),
    [
        # Most combined commodities are in dollars, and 600 yen / 150 is 4.
        (Terms(), {}, ("USD", 304)),
        (Terms(), {"currency": "JPY"}, ("JPY", 45_600)),
        (Terms(currency="USD"), {"currency": "JPY"}, ("USD", 304)),
    ],
)
def test_the_currency_of_the_result(terms, options, expected):
    held = {A: 1, B: 1, future("C", 3): 0}
    conversions = (Conversion("USD", "JPY", D(150)),)
    result = margin(held, Commodity("B", "JPY"), terms=terms, options=options, conversions=conversions)
    assert (result.currency, result.requirement) == expected


@pytest.mark.parametrize(
    ("currency", "loss", "quantity", "ratio", "expected"),
    [
        # In doubles 100 * 1.1 is 110.00000000000001.
        ("JPY", "100", 1, "1.1", "110"),
        ("USD", "0.07", 100, "1", "7.00"),
        ("USD", "100.000000000001", 1, "1", "100.01"),
        ("KWD", "1.0001", 1, "1", "1.001"),
        ("JPY", "100000", 9_000_000_000, "1.1", "990000000000000"),
        # A double cannot hold this amount's cents, let alone the millionth that rounds them up.
        ("USD", "100000.000001", 9_000_000_001, "1", "900000000109000.01"),
        ("JPY", "1", 999_999_999_999_999, "1", "999999999999999"),
    ],
)
def test_rounding_up_is_exact(currency, loss, quantity, ratio, expected):
    listed = Listed("A", [loss] * 16, array_exponent=D(loss).as_tuple().exponent)
    commodity = Commodity("A", currency, initial_ratios=ByAccountType(speculator=D(ratio)))
    assert encode(margin({listed: quantity}, commodity).requirement) == expected.encode()


def test_the_decimal_context_of_the_caller_rounds_nothing():
    with localcontext(prec=6):
        assert margin({A: 1_234_567}).requirement == 370_370_100


def test_a_negative_amount_rounds_towards_the_higher_requirement():
    assert margin({option("A", price="0.019", price_exponent=-3): 1}).span.initial == D("-0.01")


def test_a_combination_is_margined_by_its_own_array_and_flagged():
    result = margin({future("A", 300, product={"split_allocation": True}): 1})
    assert (result.requirement, result.assumed) == (300, ("combination",))


def test_naked_longs_and_shorts_are_each_scanned_alone_and_pay_outright_delivery():
    commodity = dollars("A", deliveries=(Delivery(MARCH, D(1000), D(10)),))
    result = margin({A: {Kind.LONG: 2, Kind.SHORT: 3}, A_MAY: {Kind.SHORT: 1}}, commodity)
    assert (result.span.scan_risk, result.span.delivery_charge, result.assumed) == (1800, 50, ("gross",))


def test_gross_shorts_pay_the_minimum_whatever_is_long():
    result = margin({option("A", price=2): {Kind.LONG: 5, Kind.SHORT: 3}}, dollars("A", short_option_rate=D(10)))
    assert (result.span.net_option_value, result.requirement) == (4, 26)


def test_the_parts_of_a_gross_portfolio_are_margined_apart_and_added():
    held = {
        A: {Kind.LONG: 11, Kind.INTRA_LONG: 4, Kind.INTER_LONG: 2},
        A_MAY: {Kind.SHORT: 3, Kind.INTRA_SHORT: 3},
        B: {Kind.SHORT: 7, Kind.INTER_SHORT: 5, Kind.INTRA_SHORT: 2},
    }
    commodity = dollars("A", intra_spreads=(IntraSpread(D(10), (IntraLeg("A"), IntraLeg("B"))),))
    spread = InterSpread(D("0.5"), (InterLeg("A", "A"), InterLeg("B", "B")))
    result = margin(held, commodity, inter_spreads=(spread,))
    naked, intra, inter = 5 * 300, 300 + 2 * 600, 2 * 300 + 5 * 600
    assert (result.span.scan_risk, result.span.intra_charge) == (naked + intra + inter, 30)
    assert (result.span.inter_credit, result.requirement) == (900, naked + intra + inter + 30 - 900)


def test_a_net_position_offsets_no_gross_one():
    assert margin({A: {Kind.NET: 2, Kind.SHORT: 2, Kind.INTER_SHORT: 2}}).requirement == 600 + 600
