"""Migrates the accounts that release 0.1.0 stored under a name that is not in canonical form, such as `Ａ１`.

Their messages go to the account of the canonical name, which may be on another partition, and which lacks what was
booked under the old one. So both are unresolved: the new account until its next snapshot, and the old one, which keeps
its positions meanwhile, until a snapshot that is keyed by the old name closes it.
"""

import re

from marginstream.book.accounts import Account, Accounts
from marginstream.book.houses import House
from marginstream.book.store.layout import NEVER, SNAPSHOT
from marginstream.messages import AccountId, encode

# An old account's `forgotten`. It is later than any stamp, which keeps the kernel from giving the account a trade.
RENAMED = -NEVER
_MAY_CHANGE = re.compile(rb"[^!-~]|\.0")


def misnamed(accounts: Accounts) -> list[Account]:
    """Those that are still to be migrated."""
    return [
        account
        for account in accounts
        if _MAY_CHANGE.search(account.key) and account.forgotten != RENAMED
        if AccountId.checked(*account.id) != account.id
    ]


def notice_of(account: Account) -> tuple[bytes, bytes] | None:
    """The key and payload of a message that the new account's worker will reject, and so hold against that account."""
    if (name := AccountId.checked(*account.id)) is None:
        return None
    needs = {"renamed_from": account.key.decode(), "type": "collateral" if account.collateral else "snapshot"}
    return name.key(), b"the account has been renamed: " + encode(needs)


def reason_of(account: Account) -> str | None:
    if not account.entry_count:
        return None
    return (
        "this name is read without stray spaces or full-width letters, so its changes go to another account:"
        f" send a snapshot with the key {account.key.decode()!r}"
    )


def close(house: House, account: Account) -> None:
    for key, quantity in account.positions().items():
        house.move(account, key, -quantity, SNAPSHOT)
    house.doubt(account, SNAPSHOT, None)
