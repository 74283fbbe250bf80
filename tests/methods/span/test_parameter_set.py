import pickle

import pytest

from marginstream.errors import InputError
from marginstream.messages import Contract
from marginstream.methods import AMBIGUOUS, UNKNOWN, Entry, Kind, Terms, margin_from_scratch
from marginstream.methods.span import build
from marginstream.methods.span.files import Commodity
from tests.methods.span.markets import JUNE, MARCH, future, option, span_file

LISTED = [
    option("A", "P", "100.5"),
    option("A", "C", "-0.25"),
    future("A", 300),
    option("A", "C", 0),
    option("A", "C", 100),
    option("A", "C", 100, futures_period=JUNE),
]


@pytest.mark.parametrize(
    ("instrument", "row"),
    [
        (Contract("A", "FUT", MARCH), 2),
        (Contract("A", "FUT", MARCH, underlying_period=MARCH, exchange="X"), 2),
        (Contract("A", "OOF", MARCH, "P", "100.5"), 0),
        (Contract("A", "OOF", MARCH, "C", "-0.25"), 1),
        (Contract("A", "OOF", MARCH, "C", "0"), 3),
        (Contract("A", "OOF", MARCH, "C", "100", JUNE), 5),
        (Contract("A", "OOF", MARCH, "C", "100"), AMBIGUOUS),
        (Contract("A", "OOF", MARCH, "C"), UNKNOWN),
        (Contract("A", "OOF", MARCH, "C", "100.5"), UNKNOWN),
        (Contract("A", "OOF", MARCH, "P", "100.5000000001"), UNKNOWN),
        (Contract("A", "OOF", MARCH, "P", "999999999999999"), UNKNOWN),
        (Contract("A", "OOF", MARCH, "Q", "100"), UNKNOWN),
        (Contract("A", "FUT", MARCH, exchange="Y"), UNKNOWN),
        ("169120019", UNKNOWN),
    ],
)
def test_find(instrument, row):
    assert build([span_file(LISTED)], {}).find(instrument) == row


def test_each_complex_is_a_silo_with_its_own_rows_and_currency():
    yen = span_file([future("A", 900)], [Commodity("A", "JPY")], code="TOKYO")
    parameters = build([pickle.loads(pickle.dumps(yen)), span_file(LISTED, code="CHICAGO")], {})
    rows = range(parameters.instrument_count)
    assert [parameters.silos[parameters.silo_of(row)] for row in rows] == ["CHICAGO"] * 6 + ["TOKYO"]
    assert [parameters.find(parameters.contract(row)) for row in rows] == list(rows)
    assert parameters.find(Contract("A", "FUT", MARCH)) == AMBIGUOUS
    margins = margin_from_scratch(parameters, [(1, [Entry(6, Kind.NET, 1)]), (0, [Entry(2, Kind.NET, 1)]), (1, [])])
    assert [(each.currency, each.requirement) for each in margins] == [("JPY", 900), ("USD", 300), ("JPY", 0)]
    assert parameters.flat(Terms(currency="JPY")) == margins[2]


def test_the_risk_arrays_are_not_copied_and_may_be_read_only():
    file = span_file([future("A", 300)])
    parameters = build([file], {})
    file.complexes[0].contracts.arrays[0, 0] = 99_900
    assert margin_from_scratch(parameters, [(0, [Entry(0, Kind.NET, 1)])])[0].requirement == 999
    file.complexes[0].contracts.arrays.flags.writeable = False
    assert margin_from_scratch(build([file], {}), [(0, [Entry(0, Kind.NET, 1)])])[0].requirement == 999


def test_a_product_tells_how_its_strikes_are_spelled():
    parameters = build([span_file([option("A", product={"strike_locator": 3, "strike_alignment": "K"})])], {})
    assert [(each.strike_locator, each.strike_alignment) for each in parameters.products("A", "OOF")] == [(3, "K")]
    assert not parameters.products("A", "FUT")


@pytest.mark.parametrize(
    ("files", "options", "expected"),
    [
        ([span_file([*LISTED, LISTED[0]])], {}, "HOUSE.spn, line 7: X A OOF 202703 P 100.5 has two risk arrays"),
        ([span_file(LISTED)] * 2, {}, "HOUSE is also in HOUSE.spn"),
        ([span_file(LISTED), span_file(LISTED, code="B", date="2027-01-05")], {}, "B.spn: it is for 2027-01-05"),
        ([span_file([], [Commodity("A", "USD")])], {}, "no risk arrays"),
        ([span_file(LISTED, [Commodity("A", "")])], {}, "A has no currency"),
        ([], {}, "no SPAN risk parameter file"),
        ([span_file(LISTED)], {"curency": "USD"}, "no option 'curency'"),
        ([span_file(LISTED)], {"currency": "dollars"}, "three capital letters"),
    ],
)
def test_refused_sets(files, options, expected):
    with pytest.raises(InputError, match=expected):
        build(files, options)
