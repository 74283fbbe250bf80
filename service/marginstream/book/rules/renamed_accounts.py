"""Migrates the accounts that release 0.1.0 stored under a name that is not in canonical form, such as `Ａ１`.

Their messages go to the account of the canonical name, which may be on another partition, and which lacks what was
booked under the old name. So both are unresolved: the new account until its next snapshot, and the old one, which keeps
its positions meanwhile, until a snapshot that is keyed by the old name closes it.
"""

from marginstream.book.accounts import Account
from marginstream.book.clearing_house import ClearingHouse
from marginstream.messages import AccountId, encode
from marginstream.messages.times import NEVER

# State format 1 marks an old account by this value of `forgotten`, which is later than any real time.
MARK = -NEVER


def is_marked(account: Account) -> bool:
    return account.forgotten == MARK


def mark(house: ClearingHouse, account: Account) -> list[tuple[bytes, bytes]]:
    """Marks the old account. Returns a record that the new account's worker will reject, and so mark that one too."""
    account.forgotten = MARK
    house.unsaved.forgotten.add(account.number)
    house.unsaved.headers.add(account.number)
    house.recheck_unresolved(account, "reject")
    if (name := AccountId.checked(*account.id)) is None:
        return []
    needs = {"renamed_from": account.key.decode(), "type": "collateral" if account.collateral else "snapshot"}
    return [(name.key(), b"the account has been renamed: " + encode(needs))]


def close(house: ClearingHouse, account: Account) -> None:
    for key, quantity in house.positions(account).items():
        house.move(account, key, -quantity, "snapshot")
    house.recheck_unresolved(account, "snapshot")
