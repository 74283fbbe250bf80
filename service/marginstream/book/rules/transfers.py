"""How a transfer of cash or securities, or a correction of one, changes an account."""

from marginstream.book.accounts import Account
from marginstream.book.calls.schedule import FundsChange
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.records import Movement, RevisedTransfer
from marginstream.book.rules import funds as funds_rules
from marginstream.book.rules import rejections
from marginstream.messages import Refusal, Transfer
from marginstream.messages.limits import ACCOUNT_TRANSFERS_MAX
from marginstream.messages.times import Stamp, microseconds


def apply_transfer(house: ClearingHouse, account: Account, transfer: Transfer, stamp: Stamp) -> None:
    """Each revision of an id counts once, and the highest is in force. A snapshot holds all up to its cut-off."""
    currency = house.currency_of(account)
    if transfer.currency and currency and transfer.currency != currency:
        raise Refusal("invalid", f"`currency` is {transfer.currency}, but the account is kept in {currency}")
    movement = Movement(*stamp, transfer.cash or 0, transfer.securities or 0)
    transfers = account.transfers or {}
    before = transfers.get(transfer.id, RevisedTransfer({}))
    if transfer.revision in before.fills:
        if movement != before.fills[transfer.revision]:
            raise Refusal("conflict", f"transfer {transfer.id!r} at revision {transfer.revision} has other content")
    else:
        if sum(len(one.fills) for one in transfers.values()) >= ACCOUNT_TRANSFERS_MAX:
            cause = f"the account would remember more than {ACCOUNT_TRANSFERS_MAX:,} transfers and revisions"
            raise Refusal("too_large", f"{cause}; a snapshot lets it forget the old ones")
        _add(house, account, transfer, before, RevisedTransfer(before.fills | {transfer.revision: movement}))
        if stamp <= account.cutoff:
            # An old one that is sent again may lack its revisions, so a new revision must not build on it.
            forget_old_transfers(house, account)
    if account.rejections:
        rejections.repair_by_transfer(house, account, transfer)


def forget_old_transfers(house: ClearingHouse, account: Account) -> None:
    """Drops the transfers that are a whole deduplication window older than the snapshot, unless they paid a call.

    One that is sent again later does no harm, since the snapshot holds it.
    """
    cutoffs = [microseconds(call.time) for call in account.calls.calls] if account.calls else []
    horizon = min([account.cutoff[0] - house.window.log.retention, *cutoffs])
    account.transfers = {
        name: transfer
        for name, transfer in (account.transfers or {}).items()
        if any(movement.time >= horizon for movement in transfer.fills.values())
    } or None


def _add(
    house: ClearingHouse, account: Account, transfer: Transfer, before: RevisedTransfer, after: RevisedTransfer
) -> None:
    is_new = not account.is_marked
    if after.first_stamp <= account.cutoff:
        funds_rules.note_superseded_cash(house, account, after.first_stamp)
    funds = funds_rules.mark(house, account)
    account.transfers = (account.transfers or {}) | {transfer.id: after}
    for outer, revised in ((-1, before), (1, after)):
        for sign, movement in revised.fills_since(account.cutoff):
            funds.add_transfer(movement, outer * sign)
    funds_rules.find_orphan_transfer(account, funds)
    house.unsaved.headers.add(account.number)
    is_late = after.fills[transfer.revision].stamp <= account.cutoff
    funds_rules.note_change(house, account, FundsChange(after.first_stamp, is_late, marks_account=is_new))
