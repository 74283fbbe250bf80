"""Opens accounts for the desk to show."""

from tests.support.changes import collateral, snapshot


def account(name, positions, posted=None, **fields):
    """A snapshot of the account, and a collateral message if an amount is `posted`."""
    changes = [snapshot(0, positions, account=name, **fields)]
    return changes if posted is None else [*changes, collateral(0, posted, account=name, **fields)]
