"""Examples with published results (ICE Clear US, CME), and two real futures' figures."""

from decimal import Decimal as D

import pytest

from marginstream.methods.span.files import Commodity, Delivery, InterLeg, InterSpread, IntraLeg, IntraSpread, Tier
from tests.methods.span.markets import APRIL, JUNE, MARCH, MAY, Listed, dollars, future, margin, option, report


def test_scan_risk_of_sugar():
    held = {
        Listed("SB", "0 0 -767 -767 767 767 -1533 -1533 1533 1533 -2300 -2300 2300 2300 -2277 2277"): -1,
        option("SB", "P", array="-186 225 188 611 -609 -224 514 934 -1083 -734 795 1201 -1605 -1303 613 -1824"): -1,
        option("SB", "C", array="-178 212 -504 -84 100 451 -876 -440 333 636 -1296 -855 522 774 -1475 334"): 4,
    }
    line = report(held)["SB"]
    assert (line.span.scan_risk, line.scenario) == (2099, 14)
    assert margin(held).requirement == 2099
    assert margin(held).assumed is None


def test_intercommodity_credit_of_two_russell_options():
    tf = "-256 289 -1054 -525 459 1000 -1932 -1432 1083 1606 -2884 -2425 1620 2106 -3176 1097"
    rf = "-362 240 -1205 -728 443 1182 -2080 -1711 1203 2081 -2983 -2703 1914 2919 -2871 1769"
    held = {option("TF", array=tf, delta="0.5661"): 100, option("RF", array=rf, delta="0.8754"): -80}
    spreads = (InterSpread(D("0.8"), (InterLeg("TF", "A"), InterLeg("RF", "B"))),)
    lines = report(held, inter_spreads=spreads)
    printed = {
        code: (line.span.scan_risk, round(line.span.inter_credit), round(line.risk)) for code, line in lines.items()
    }
    assert printed == {"TF": (210_600, 147_720, 62_880), "RF": (238_640, 143_924, 94_716)}
    # 449,240 - 147,720 - 56.61 * 0.8 * 222,560 / 70.032 = 157,595.8327...
    result = margin(held, inter_spreads=spreads)
    assert (result.requirement, result.assumed) == (D("157595.84"), None)


def test_tiered_calendar_spreads():
    def between(a, b, rate):
        return IntraSpread(D(rate), (IntraLeg("A", tier=a), IntraLeg("B", tier=b)))

    commodity = dollars(
        "CT",
        intra_tiers=(Tier(1, MARCH, APRIL), Tier(2, MAY, JUNE)),
        intra_spreads=(between(1, 1, 200), between(2, 2, 100), between(1, 2, 300)),
    )
    held = {future("CT", 900, month): quantity for month, quantity in [(MARCH, 5), (APRIL, -3), (MAY, 3), (JUNE, -5)]}
    assert margin(held, commodity).span.intra_charge == 1500


def test_delivery_charge():
    commodity = dollars(
        "KC",
        intra_spreads=(IntraSpread(D(100), (IntraLeg("A"), IntraLeg("B"))),),
        deliveries=(Delivery(MARCH, D(0), D(200)),),
    )
    detail = margin({future("KC", 900, MARCH): 5, future("KC", 900, MAY): -3}, commodity).span
    assert (detail.intra_charge, detail.delivery_charge, detail.initial) == (300, 400, 1800 + 700)


def test_ratio_spread_of_corn_and_soybeans():
    corn = Listed("C", "0 0 -583 -583 583 583 -1167 -1167 1167 1167 -1750 -1750 1750 1750 -1733 1733")
    beans = Listed("S", "0 0 -833 -833 833 833 -1667 -1667 1667 1667 -2500 -2500 2500 2500 -2475 2475")
    spread = InterSpread(D("0.55"), (InterLeg("C", "A", D(2)), InterLeg("S", "B")))
    result = margin({corn: 2, beans: -1}, inter_spreads=(spread,))
    assert (result.span.scan_risk, result.span.inter_credit, result.requirement) == (6000, 3300, 2700)


@pytest.mark.parametrize("quantity", [1, -1])
def test_delta_scaling_leaves_the_e_mini_array_alone(quantity):
    assert margin({future("SP", 6000, delta_scale=D("0.2")): quantity}).requirement == 6000


@pytest.mark.parametrize(("quantity", "expected"), [(65, "145883.40"), (-65, "144749.15")])
def test_nifty_future(quantity, expected):
    pairs = ["8.72", "-736.49", "753.93", "-1481.70", "1499.14", "-2226.91", "2244.36"]
    array = [*(loss for loss in pairs for _ in range(2)), "-1561.89", "1568.00"]
    result = margin({Listed("NIFTY", array): quantity}, Commodity("NIFTY", "INR"))
    assert (result.currency, str(result.requirement)) == ("INR", expected)
