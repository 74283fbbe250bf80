"""Amounts as results give them, beside Python's own arithmetic."""

import json
from decimal import ROUND_CEILING, Decimal

import numpy as np
import pytest

from marginstream.messages import SpanDetail
from marginstream.methods import Figures, Outcome
from marginstream.methods.house_rules import HouseRules, Rule
from tests.support.books import Bench
from tests.support.changes import OPENING, trade


def written(version, amounts, decimals, multiplier):
    """The result's fields, with each number as its text."""
    book = Bench()
    book.use(version._replace(rules=HouseRules((Rule(Decimal(multiplier)),))))
    figures = Figures(SpanDetail, np.array([amounts]), [Outcome("KWD", decimals)], np.zeros(1, np.int64))
    book.book.houses["JSCC"].calculator.figures = lambda batch: figures
    book.book.take(json.dumps(trade("a", "N1", 1)).encode())
    (record,) = book.book.report(OPENING).records
    return json.loads(record.value, parse_int=str, parse_float=str)


def test_amounts_have_the_currencys_places_except_for_nothing(version):
    result = written(version, [5, 0, -5, 1000, -999, 10**18 - 1, 1 - 10**18, 1230, -1], 3, "1")
    nines = "999999999999999.999"
    assert result["requirement"] == "0.005"
    assert [*result["span"].values()] == ["0", "-0.005", "1.000", "-0.999", nines, f"-{nines}", "1.230", "-0.001"]


@pytest.mark.parametrize("decimals", [0, 2, 3])
@pytest.mark.parametrize("multiplier", ["1", "1.0001", "1.25", "99.9999", "100"])
def test_a_houses_requirement_is_rounded_up_and_never_wraps(version, decimals, multiplier):
    for count in (1, 99_999, 100_000, 10**9 - 1, 10**9, 123_456_789_012, 10 ** (15 + decimals) - 1):
        requirement = Decimal(count).scaleb(-decimals)
        expected = (requirement * Decimal(multiplier)).quantize(requirement, ROUND_CEILING)
        assert written(version, [count, *[0] * 8], decimals, multiplier)["house_requirement"] == str(expected)
    assert written(version, [0] * 9, decimals, multiplier)["house_requirement"] == "0"
