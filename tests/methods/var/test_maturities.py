"""Each day is the business day after a last trading day in JPX's table for 2021."""

import pytest

from marginstream.methods.var.maturities import maturity_of


@pytest.mark.parametrize(
    ("product", "period", "day", "is_cash_settled"),
    [
        ("NK225MF", "202101", "2021-01-08", True),
        ("NK225E", "202102", "2021-02-12", True),
        ("TOPIXF", "202112", "2021-12-10", True),
        # New Year's Day and the day before it are holidays.
        ("NK225W1", "2021011", "2020-12-30", True),
        # So were 22 and 23 July.
        ("NK225W4", "2021074", "2021-07-21", True),
        ("JGBLF", "202103", "None", False),
        ("NKVIF", "202103", "None", None),
        ("NK225F", "202113", "None", None),
    ],
)
def test_maturity(product, period, day, is_cash_settled):
    found = maturity_of(product, period)
    assert (str(found.day), found.is_cash_settled) == (day, is_cash_settled)
