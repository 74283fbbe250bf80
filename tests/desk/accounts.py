"""Opens accounts for the desk to show."""

from tests.support.changes import collateral, snapshot
from tests.support.priced_market import entry


def account(name, positions, posted=None, **fields):
    """A snapshot of the account, and a collateral message if an amount is `posted`."""
    changes = [snapshot(0, positions, account=name, **fields)]
    return changes if posted is None else [*changes, collateral(0, posted, account=name, **fields)]


def marked(name, lots, cash, time=0, **fields):
    """An account that bought Fujitomi's contract at 52,000. A lot is 50 units, and needs a margin of 120,000."""
    return snapshot(time, [entry("OIL", lots, 52_000)] if lots else [], account=name, cash=cash, **fields)
