from decimal import Decimal

import numpy as np

from marginstream.messages import SpanDetail, VarDetail
from marginstream.methods import Figures, Margin, Outcome
from marginstream.methods.outcomes import figures_from

FAILED = Margin("USD", None, status="failed", reason="no rate")


def test_margins_become_minor_units_and_come_back_as_written():
    cents = Decimal("12.50")
    dollars = Margin(
        "USD", cents, span=SpanDetail(cents, 0, 0, 0, 0, Decimal("-0.07"), cents, cents), assumed=("gross",)
    )
    yen = Margin("JPY", 7, span=SpanDetail(7, 0, 0, 0, 0, 0, 7, 7))
    figures = Figures.of(SpanDetail, [dollars, FAILED, yen, dollars])
    assert figures.amounts[0].tolist() == [1250, 1250, 0, 0, 0, 0, -7, 1250, 1250]
    assert figures.outcome_of.tolist() == [0, 1, 2, 0]
    assert [outcome.decimals for outcome in figures.outcomes] == [2, 0, 0]
    assert repr(figures.margins()) == repr([dollars, FAILED, yen, dollars])


def test_only_the_outcomes_that_occur_are_listed_each_once():
    codes = [number * 2**40 for number in range(300)] * 2
    in_python = {0: FAILED, 300: Margin("JPY", 5, VarDetail(5, 0, 0, 5, 0, 5))}
    figures = figures_from(
        VarDetail, np.ones((600, 7), np.int64), np.array(codes), lambda c: Outcome(str(c)), in_python
    )
    expected = [in_python[index].currency if index in in_python else str(code) for index, code in enumerate(codes)]
    assert [figures.outcomes[place].currency for place in figures.outcome_of] == expected
    assert len(figures.outcomes) == 301
    assert figures.amounts[299:301].tolist() == [[1] * 7, [5, 5, 0, 0, 5, 0, 5]]
