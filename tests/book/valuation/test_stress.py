from decimal import Decimal
from math import log
from statistics import NormalDist

import pytest

from marginstream.book.valuation.marks import Marks
from marginstream.book.valuation.stress import StressedMarks
from marginstream.messages import Price
from marginstream.messages.times import microseconds
from tests.support.changes import OPENING
from tests.support.priced_market import CONTRACTS, Listed, load_priced_market

N = NormalDist()
# At the money, an option is worth forward × (2 N(deviation / 2) − 1). PUT and the pair below are worth 4% of theirs.
DEVIATION = 2 * N.inv_cdf(0.52)
STOCK_OPTIONS = {
    "SC": Listed("7203", "7203E", "202503", 100, 120, right="C", strike=3000),
    "SP": Listed("7203", "7203E", "202503", 100, 120, right="P", strike=3000),
    "LONE": Listed("7203", "7203E", "202503", 100, 40, right="P", strike=2800),
}


def put(forward, strike, deviation):
    d1 = log(forward / strike) / deviation + deviation / 2
    return strike * N.cdf(deviation - d1) - forward * N.cdf(-d1)


@pytest.fixture(scope="module")
def version(tmp_path_factory):
    return load_priced_market(tmp_path_factory.mktemp("set"), contracts=CONTRACTS | STOCK_OPTIONS)


def quote(marks, **prices):
    time = OPENING.replace(hour=12)
    for code, price in prices.items():
        marks.take(Price(instrument=code, price=price, time=time), microseconds(time))
    return marks


def stressed(marks, underlying, price, volatility, *codes):
    moved = StressedMarks(marks, {underlying: (Decimal(price), Decimal(volatility))})
    slots = {code: marks.contracts.slot(marks.version.parameters.find(code)) for code in codes}
    found = {code: moved.mark(slot) for code, slot in slots.items()}
    return [None if slots[code] in moved.unmoved else mark.value / mark.pricing.size for code, mark in found.items()]


def test_futures_move_by_the_ratio_from_their_marks(version):
    marks = quote(Marks(version), MAR=51_000, OIL=-40)
    # JUN has followed MAR up by 2%, to 49,980.
    assert stressed(marks, "NK225", "-0.08", 1, "MAR", "MINI", "JUN", "JGB") == [46_920, 46_920, 45_981.6, 134.25]
    assert stressed(marks, "CRUD", "-0.1", 0, "OIL") == [-44]


@pytest.mark.parametrize(("price", "volatility"), [(-0.08, 0), (0, 0.2), (-0.08, 0.2), (0.3, -1 + 1e-9)])
def test_an_option_moves_by_blacks_formula(version, price, volatility):
    expected = put(50_000 * (1 + price), 50_000, DEVIATION * (1 + volatility))
    assert stressed(Marks(version), "NK225", price, volatility, "PUT") == [pytest.approx(expected, abs=0.001)]


def test_a_quoted_option_moves_from_its_quote(version):
    marks = quote(Marks(version), MAR=49_000, PUT=3000)
    expected = 3000 + put(49_000 * 0.9, 50_000, DEVIATION) - put(49_000, 50_000, DEVIATION)
    assert stressed(marks, "NK225", "-0.1", 0, "PUT") == [pytest.approx(expected, abs=0.001)]


def test_options_with_no_future_take_their_forward_from_put_call_parity(version):
    call_price, put_price, lone = stressed(Marks(version), "7203", "-0.1", 0, "SC", "SP", "LONE")
    assert put_price == pytest.approx(put(2700, 3000, DEVIATION), abs=0.01)
    assert call_price - put_price == pytest.approx(2700 - 3000, abs=0.02)
    assert lone is None


def test_a_copy_of_the_marks_does_not_follow_later_quotes(version):
    marks = quote(Marks(version), MAR=51_000)
    copy = marks.copy()
    quote(marks, MAR=40_000, OIL=1)
    assert stressed(copy, "", 0, 0, "MAR", "MINI", "OIL") == [51_000, 51_000, 52_000]
    assert stressed(marks, "", 0, 0, "MAR", "MINI", "OIL") == [40_000, 40_000, 1]
