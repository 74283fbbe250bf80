"""Opens accounts for the desk to show."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tests.support.changes import collateral, snapshot
from tests.support.priced_market import entry, write_priced_market


def account(name, positions, posted=None, **fields):
    """A snapshot of the account, and a collateral message if an amount is `posted`."""
    changes = [snapshot(0, positions, account=name, **fields)]
    return changes if posted is None else [*changes, collateral(0, posted, account=name, **fields)]


def marked(name, lots, cash, time=0, **fields):
    """An account that bought Fujitomi's contract at 52,000. A lot is 50 units, and needs a margin of 120,000."""
    return snapshot(time, [entry("OIL", lots, 52_000)] if lots else [], account=name, cash=cash, **fields)


def last_closing_set(folder):
    """Writes the priced market as of the last 16:00 in Tokyo, and returns its folder and that time.

    A real desk then finds the set in date, and a quote stamped now newer than the set's prices.
    """
    closed = (datetime.now(ZoneInfo("Asia/Tokyo")) - timedelta(hours=16)).replace(hour=16, minute=0, second=0)
    rules = "loss_cut_at = 2\nstale_after_seconds = 86400"
    return write_priced_market(folder, date=f"{closed:%Y%m%d}", house_rules=rules), closed
