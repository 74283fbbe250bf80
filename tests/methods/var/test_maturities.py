"""An index's day follows a last trading day in JPX's table for 2021. A bond's is worked out from its specification."""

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
        # 20 June 2021 was a Sunday. 20 March 2025 and 16 September 2024 were holidays.
        ("JGBLF", "202106", "2021-06-14", False),
        ("JGBLF", "202503", "2025-03-13", False),
        ("JGBLMF", "202409", "2024-09-12", True),
        ("JGBLE", "202106", "2021-05-31", False),
        ("JGBLE", "202501", "2024-12-30", False),
        ("NKVIF", "202103", "None", None),
        ("NK225F", "202113", "None", None),
    ],
)
def test_maturity(product, period, day, is_cash_settled):
    found = maturity_of(product, period)
    assert (str(found.day), found.is_cash_settled) == (day, is_cash_settled)
