"""What a risk officer reads."""

import time
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from msgspec.structs import replace

from marginstream.messages import Alert, Break, Call, Description
from marginstream.notify.wording import Kind, alert_line, break_line, call_line

NOW = datetime(2026, 12, 25, 2, 30, tzinfo=UTC)
ALERT = Alert("JSCC", "F", "A", "", Decimal("0.8"), "up", 2_000_000, 2_400_000, "JPY", 0, 0, NOW)
OWES = "A (firm F, JSCC) owes 2,000,000 JPY against"
CALL = Call(
    house="JSCC", firm="F", account="A", customer="C1", business_date="2026-12-24", time=NOW, due=NOW, currency="USD",
    amount=Decimal("1200.5"), outstanding=200, state="open", status="complete", reason=None, equity=0, owed=0,
    margin_shortfall=0, cash_shortfall=0, parameters="", parameters_offset=0, partition=0, valued_offset=0, offset=0,
    updated=NOW,
)  # fmt: skip


@pytest.fixture(autouse=True)
def _in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


# fmt: off
@pytest.mark.parametrize(("fields", "kind", "text"), [
    ({}, Kind.WARNING, f"{OWES} collateral of 2,400,000 JPY. It has reached the 80% threshold."),
    ({"direction": "down", "threshold": Decimal(1)}, Kind.CLEARED,
     f"{OWES} collateral of 2,400,000 JPY. It is back under the 100% threshold."),
    ({"level": "shortfall", "equity": -5000, "collateral": -5000}, Kind.SHORTFALL,
     f"{OWES} equity of -5,000 JPY, and is 2,005,000 JPY short. The shortfall has grown."),
    ({"level": "loss_cut", "equity": 900_000, "collateral": 1_000_000}, Kind.LOSS_CUT,
     f"{OWES} equity of 900,000 JPY, or 1,000,000 JPY without its ignored loss on long options, "
     "and is 1,000,000 JPY short. Its positions should be closed."),
    ({"level": "expiry", "expiring": ("NK225F 202701",), "expires": date(2027, 1, 8)}, Kind.EXPIRY,
     "A (firm F, JSCC) holds NK225F 202701, which expires on 2027-01-08."),
    ({"level": "order", "order_id": "O-1"}, Kind.ORDER,
     "Order O-1 of A (firm F, JSCC) has outlived its trading session. Its end or a fill may have been lost."),
    ({"level": "order", "order_id": "O-1", "direction": "down"}, Kind.CLEARED,
     "Order O-1 of A (firm F, JSCC) is no longer reserved."),
])
def test_an_alert(fields, kind, text):
    line = alert_line(replace(ALERT, **fields))
    assert (line.kind, line.text) == (kind, text)


@pytest.mark.parametrize(("fields", "kind", "text"), [
    ({}, Kind.CALL, "is 1,200.50 USD, due by 2026-12-25 11:30:00 JST. 200.00 USD of it is outstanding."),
    ({"state": "overdue", "status": "incomplete", "reason": "a trade was rejected"}, Kind.OVERDUE,
     "was 1,200.50 USD, due by 2026-12-25 11:30:00 JST. 200.00 USD is outstanding. "
     "The figure is incomplete: a trade was rejected"),
    ({"state": "met"}, Kind.CALL_ENDED, "was 1,200.50 USD, and has been met."),
    ({"state": "withdrawn"}, Kind.CALL_ENDED, "has been withdrawn after a correction."),
])
def test_a_call(fields, kind, text):
    line = call_line(replace(CALL, **fields))
    assert (line.kind, line.text) == (kind, f"The call on A (customer C1, firm F, JSCC) for 2026-12-24 {text}")
# fmt: on


def test_a_late_trade_that_clears_a_break_is_folded_with_it():
    found = Break("JSCC", "F", "A", "", Description("ES", "FUT", "202703"), "short", 0, 4, 4, NOW, 0, None, 0, 0, NOW)
    first, last = break_line(found), break_line(replace(found, book_lots=4, difference=0, trade_id="T-9"))
    assert (first.kind, last.kind, first.subject) == (Kind.BREAK, Kind.CLEARED, last.subject)
    assert last.text == (
        "Lots of ES FUT 202703 (gross short) in A (firm F, JSCC) at 2026-12-25 11:30:00 JST. "
        "The back office and the book now agree on 4, counting the late trade T-9."
    )
