"""What a SPAN file may not margin in full makes its holders' results incomplete, with their amounts."""

import pytest

from marginstream.methods.span import build
from tests.formats.span.margins import margin
from tests.formats.span.test_u2 import PARTS, osaka
from tests.formats.span.test_xml import FILE, changed
from tests.formats.span.typed import array, commodity, linear, name, no_charges, pricing, read

CORN, BEANS = (1, "C", "FUT", "202703"), (1, "S", "FUT", "202705")
NIKKEI = (1, "NKF", "FUT", "202703")


def statuses(content, *positions, **options):
    parameters = build([read(content, print)], options)
    return [margin(parameters, position).status for position in positions]


def test_an_unknown_record_type():
    file = read(osaka({"5": ["Q 0000500"]}), print)
    result = margin(build([file], {}), NIKKEI)
    assert (result.status, result.span) == ("incomplete", margin(build([read(osaka())], {}), NIKKEI).span)
    assert result.reason == "risk has records of an unknown type (Q), which could carry a charge"
    assert margin(build([file], {"ignore_records": "Q"}), NIKKEI).status == "complete"


def test_types_past_those_that_are_named_cannot_be_ignored():
    types = [f"Q{letter}" for letter in "ABCDEFGHIJK"]
    assert statuses(osaka({"5": types}), NIKKEI, ignore_records=",".join([*types[:10], ""])) == ["incomplete"]


@pytest.mark.parametrize(
    ("before", "element", "expected"),
    [
        ("<p>4.5</p>", "levy", ["incomplete", "complete"]),  # in a contract
        ("<cvf>5000</cvf>", "levy", ["incomplete", "complete"]),  # in a family of the same combined commodity
        ("<sprd>", "levy", ["incomplete", "complete"]),
        ("<curConv>", "levy", ["incomplete", "incomplete"]),
        ("<clearingOrg>", "levy", ["incomplete", "incomplete"]),
        ("<oofPf>", "fwdPf", ["complete", "complete"]),
        ("<interSpreads>", "interClearSpreads", ["complete", "complete"]),
    ],
)
def test_an_unknown_element(before, element, expected):
    content = changed(before, f"<{element}>5</{element}>{before}")
    assert statuses(content, CORN, BEANS) == expected
    assert statuses(content, CORN, BEANS, ignore_records=element) == ["complete", "complete"]


@pytest.mark.parametrize(
    ("day", "exchange", "code", "more", "options", "expected"),
    [
        ("20230720", "NYM", "CL", "", {}, "complete"),
        ("20230721", "NYM", "CL", "", {}, "incomplete"),
        ("20270215", "NYM", "PL", "", {}, "complete"),
        ("20241017", "CME", "ES", "", {}, "complete"),
        ("20241018", "CME", "ES", "", {}, "incomplete"),
        ("20270215", "CME", "XAE", "<priceMeth>IDX</priceMeth>", {}, "incomplete"),
        ("20270215", "NSE", "ES", "<priceMeth>IDX</priceMeth>", {}, "complete"),
        ("20270215", "CME", "EC", "", {}, "complete"),
        ("20270215", "CME", "EC", "", {"span2": "S"}, "incomplete"),
        ("20270215", "NYM", "HR", "", {"not_span2": "C,S"}, "complete"),
    ],
)
def test_products_that_cme_has_moved_to_span_2(day, exchange, code, more, options, expected):
    text = FILE.replace("20270215", day).replace("CBT", exchange)
    text = text.replace("<pfCode>S</pfCode>", f"<pfCode>{code}</pfCode>{more}")
    result = margin(build([read(text.encode())], options), (1, code, "FUT", "202705"))
    assert (result.status, result.requirement) == (expected, 2400)
    assert expected == "complete" or "CME margins by SPAN 2" in result.reason


def test_an_index_product_in_a_positional_file_moves_with_its_combined_commodity():
    lines = [
        *PARTS["0"],
        commodity("SP", [("XAE", "FUT"), ("BTIC", "FUT")]),
        *no_charges("SP"),
        pricing("XAE", "FUT", "002000", 50, more={70: "IDX"}),
        *array(name("XAE", "202703"), linear(600)),
        *array(name("BTIC", "202703"), linear(600)),
    ]
    assert statuses(lines, (1, "BTIC", "FUT", "202703")) == ["complete"]
    assert statuses([text.replace("OSE", "CME") for text in lines], (1, "BTIC", "FUT", "202703")) == ["incomplete"]


def test_a_file_that_ends_among_rules_may_have_lost_some():
    cut = [*osaka({"B": [], "C": []}), *PARTS["B"]]
    assert statuses(cut, NIKKEI) == ["incomplete"]
    assert statuses([*cut, *PARTS["C"]], NIKKEI, whole_files="yes") == ["complete"]
    assert statuses([*osaka({"6": []}), *PARTS["6"]], NIKKEI) == ["complete"]
