"""Examples 1 to 4 are from ICE Clear US's "SPAN Margin System" (2015), and 5 from CME's spread calculator."""

from decimal import Decimal as D

import pytest

from tests.formats.span import typed
from tests.formats.span.margins import load, margin
from tests.formats.span.typed import array, commodity, line, linear, name, no_charges, pricing


@pytest.fixture
def from_file(tmp_path):
    def loaded(*lines):
        (tmp_path / "risk.pa2").write_bytes(typed.saved([typed.header(), *lines]))
        return load(tmp_path / "risk.pa2")

    return loaded


def numbers(text):
    return [int(word) for word in text.split()]


def test_scan_risk(from_file):
    future = numbers("0 0 -767 -767 767 767 -1533 -1533 1533 1533 -2300 -2300 2300 2300 -2277 2277")
    put = numbers("-186 225 188 611 -609 -224 514 934 -1083 -734 795 1201 -1605 -1303 613 -1824")
    call = numbers("-178 212 -504 -84 100 451 -876 -440 333 636 -1296 -855 522 774 -1475 334")
    parameters = from_file(
        commodity("SB", [("SB", "FUT"), ("SB", "OOF")]),
        *no_charges("SB"),
        pricing("SB", "OOF"),
        *array(name("SB", "202705"), future),
        *array(name("SB", "202705", ("OOF", "P", "202705", 23)), put),
        *array(name("SB", "202705", ("OOF", "C", "202705", 25)), call),
    )
    held = (-1, "SB", "FUT", "202705"), (-1, "SB", "OOF", "202705", "P", "23"), (4, "SB", "OOF", "202705", "C", "25")
    assert margin(parameters, *held).span.scan_risk == 2099


def test_intercommodity_credit(from_file):
    # The published losses of 100 and of -80 contracts, divided by those quantities.
    tf = numbers("-256 289 -1054 -525 459 1000 -1932 -1432 1083 1606 -2884 -2425 1620 2106 -3176 1097")
    rf = numbers("-362 240 -1205 -728 443 1182 -2080 -1711 1203 2081 -2983 -2703 1914 2919 -2871 1769")
    lines = []
    for code, losses, delta in (("TF", tf, 5661), ("RF", rf, 8754)):
        lines += [commodity(code, [(code, "OOF")]), *no_charges(code), pricing(code, "OOF")]
        lines += array(name(code, "202703", ("OOF", "C", "202703", 700)), losses, delta)
    spread = line({1: "6 IDX0001", 10: "0800000", 17: "OSE TF", 27: "0010000A", 35: "OSE RF", 45: "0010000B"})
    held = (100, "TF", "OOF", "202703", "C", "700"), (-80, "RF", "OOF", "202703", "C", "700")
    result = margin(from_file(*lines, spread), *held)
    assert result.span.scan_risk == 210_600 + 238_640
    assert abs(result.requirement - D("157595.83")) <= D("0.01")


def test_tiered_calendar_spreads(from_file):
    months = ["202703", "202705", "202707", "202710"]
    parameters = from_file(
        commodity("SB", [("SB", "FUT")]),
        line({1: "3 SB", 9: "10", 11: "01202703202705", 25: "02202707202710"}),
        line({1: "C SB", 9: "100102", 15: "0000200", 22: "010101A", 29: "020101B"}),
        line({1: "C SB", 9: "100202", 15: "0000100", 22: "010201A", 29: "020201B"}),
        line({1: "C SB", 9: "100302", 15: "0000300", 22: "010101A", 29: "020201B"}),
        line({1: "4 SB", 9: "01"}),
        *(text for month in months for text in array(name("SB", month), linear(2300))),
    )
    held = [(lots, "SB", "FUT", month) for lots, month in zip((5, -3, 3, -5), months, strict=True)]
    assert margin(parameters, *held).span.intra_charge == 1500


def test_delivery(from_file):
    parameters = from_file(
        commodity("SB", [("SB", "FUT")]),
        line({1: "3 SB", 9: "10", 11: "01202703202712"}),
        line({1: "C SB", 9: "100102", 15: "0000100", 22: "010101A", 29: "020101B"}),
        line({1: "4 SB", 9: "1001", 13: "01202703", 21: "0000000", 28: "0000200"}),
        *array(name("SB", "202703"), linear(2300)),
        *array(name("SB", "202705"), linear(2300)),
    )
    detail = margin(parameters, (5, "SB", "FUT", "202703"), (-3, "SB", "FUT", "202705")).span
    assert (detail.intra_charge, detail.delivery_charge) == (300, 400)


def test_ratio_spread(from_file):
    lines = []
    for code, scan_range in (("C", 1750), ("S", 2500)):
        lines += [commodity(code, [(code, "FUT")]), *no_charges(code), *array(name(code, "202703"), linear(scan_range))]
    spread = line({1: "6 AGS0001", 10: "0550000", 17: "OSE C", 27: "0020000A", 35: "OSE S", 45: "0010000B"})
    result = margin(from_file(*lines, spread), (2, "C", "FUT", "202703"), (-1, "S", "FUT", "202703"))
    assert (result.span.scan_risk, result.span.inter_credit, result.requirement) == (6000, 3300, 2700)


@pytest.mark.parametrize(("units", "expected"), [(65, "145883.40"), (-65, "144749.15")])
def test_a_future_whose_array_is_not_symmetric(tmp_path, units, expected):
    """NIFTY on 25 June 2026: 65 × 2,244.36 and 65 × 2,226.91. The file's weight for the extremes is not applied."""
    pairs = ["8.72", "-736.49", "753.93", "-1481.70", "1499.14", "-2226.91", "2244.36"]
    losses = "".join(f"<a>{loss}</a>" * 2 for loss in pairs) + "<a>-1561.89</a><a>1568.00</a>"
    (tmp_path / "risk.spn").write_text(f"""<spanFile><pointInTime><date>20260625</date><clearingOrg><ec>NSCCL</ec>
        <pointDef><r>1</r><scanPointDef><point>16</point><weight>0.3</weight><pairedPoint>16</pairedPoint>
        </scanPointDef></pointDef>
        <exchange><exch>NSE</exch><futPf><pfId>1</pfId><pfCode>NIFTY</pfCode>
        <fut><cId>1</cId><pe>20260630</pe><ra><r>1</r>{losses}<d>1</d></ra></fut></futPf></exchange>
        <ccDef><cc>NIFTY</cc><currency>INR</currency><pfLink><exch>NSE</exch><pfId>1</pfId></pfLink></ccDef>
        </clearingOrg></pointInTime></spanFile>""")
    assert margin(load(tmp_path / "risk.spn"), (units, "NIFTY", "FUT", "20260630")).requirement == D(expected)
