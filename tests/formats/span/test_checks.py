"""Values that read well, and would lower a margin."""

import pytest

from marginstream.methods.span import build
from tests.formats.span.margins import margin
from tests.formats.span.test_u2 import LOSSES, house, osaka
from tests.formats.span.test_xml import changed
from tests.formats.span.typed import array, line, name, read


def period_spread(month="2706", side="B"):
    return {"C": [line({1: "E NK", 9: "000010000090", 21: "2703   010000A", 35: f"{month}   010000{side}"})]}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"3": [line({1: "3 NK", 9: "10", 11: "01202703203703", 69: "100010000135"})]}, "ratio below 1"),
        (period_spread("2713"), "period 202713"),
        (period_spread("2700"), "period 202700"),
        ({"4": [line({1: "4 NK", 9: "100101202713", 21: "00000100000020"})]}, "period 202713"),
    ],
)
def test_an_impossible_value_fails_only_its_holders(changes, reason):
    parameters = build([read(osaka(changes))], {})
    assert reason in margin(parameters, (1, "NKF", "FUT", "202703")).reason
    assert margin(parameters, (1, "TPXF", "FUT", "202703")).requirement == 60000


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("<val>1.1</val></adjRate>", "<val>0.5</val></adjRate>", "ratio below 1"),
        ("<baseR>2", "<baseR>8", "adjRate based on rate 8"),
        ("<pe>202705</pe><rs>", "<pe>202713</pe><rs>", "period 202713"),
    ],
)
def test_an_impossible_value_in_xml_fails_only_its_holders(old, new, reason):
    parameters = build([read(changed(old, new))], {})
    assert reason in margin(parameters, (1, "C", "FUT", "202703")).reason
    assert margin(parameters, (1, "S", "FUT", "202705")).requirement == 2400


@pytest.mark.parametrize("content", [osaka(period_spread(side="A")), changed("<rs>B", "<rs>A")], ids=["U2", "XML"])
def test_a_spread_with_one_side_gets_a_warning(content):
    read(content, (warnings := []).append)
    (warning,) = warnings
    assert "has every leg on one side" in warning


@pytest.mark.parametrize(
    ("of_terms", "of_array", "scale"),
    [("", "202706", 10), ("000000", "202706", 10), ("202706", "", 10), ("202709", "202706", 1)],
)
def test_an_options_record_b_needs_no_futures_period(of_terms, of_array, scale):
    terms = line({1: "B OSENKE", 16: f"OOP{of_terms}", 28: "202703", 86: "100000"})
    put = array(name("NKE", of_array, ("OOP", "P", "202703", 1925000)), LOSSES)
    assert [series.delta_scale for series in house({"B": [terms], "put": put}).series] == [1, scale, 1]
