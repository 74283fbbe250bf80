"""An account that owes in two currencies is summarised in one of them."""

import pytest

from marginstream.analysis import Money
from marginstream.desk.view.summaries import SiloResult, summarise
from marginstream.messages import AccountId

RESULTS = [
    SiloResult("IDX", "JPY", "complete", 700),
    SiloResult("CME", "USD", "complete", 4, house_requirement=6),
    SiloResult("JGB", "JPY", "complete", 200),
]


@pytest.mark.parametrize(
    ("posted", "expected", "other"),
    [
        # The currency that the collateral does not cover is shown, however much collateral there is.
        (Money(10**6, "JPY"), ("short", "USD", 4, 0, -6), "JPY"),
        (Money(10**6, "USD"), ("short", "JPY", 900, 0, -900), "USD"),
        (None, ("no_collateral", "JPY", 900, None, None), "USD"),
    ],
)
def test_collateral_covers_nothing_that_is_owed_in_another_currency(posted, expected, other):
    summary = summarise(AccountId("H", "F", "A"), RESULTS, posted, None, None, "v1")
    assert (summary.standing, summary.currency, summary.requirement, summary.collateral, summary.headroom) == expected
    assert summary.reason.endswith(f"it also owes in {other}")
