"""How a collateral message changes an account."""

from marginstream.book.accounts import Account
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.records import PostedCollateral
from marginstream.book.rules import rejections
from marginstream.messages import Collateral, Refusal
from marginstream.messages.times import Stamp


def apply_collateral(house: ClearingHouse, account: Account, collateral: Collateral, stamp: Stamp) -> None:
    """The message with the latest stamp is in force, and of those the highest revision."""
    time, nanoseconds = stamp
    posted = PostedCollateral(time, collateral.amount, collateral.currency, collateral.revision, nanoseconds)
    in_force = account.collateral
    if in_force is None or posted.rank > in_force.rank:
        account.collateral = posted
        house.to_value[account.number] = True
        house.unsaved.headers.add(account.number)
    elif posted.rank == in_force.rank:
        if posted != in_force:
            raise Refusal("conflict", "collateral of this time and revision has another amount or currency")
        # A mere repeat cannot replace a message that was rejected.
        return
    rejections.repair_by_collateral(house, account, posted)
