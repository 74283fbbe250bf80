"""A rejected change leaves its account unresolved until another change *repairs* it, by taking its place."""

from collections.abc import Iterator
from itertools import islice

from marginstream.book.accounts import Account, Cause
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.records import PostedCollateral, Rejection
from marginstream.messages import RejectReason, Trade, Transfer
from marginstream.messages.salvage import ANY_SUBJECT, COLLATERAL_SUBJECT, TRADE_SUBJECT, TRANSFER_SUBJECT, Salvage
from marginstream.messages.times import NEVER, NO_STAMP, Stamp, format_stamp

# Past this many, an account's rejected trades are not told apart, and only a snapshot repairs them.
NAMED_MAX = 100
_DESCRIBED_MAX = 3


def note_rejection(
    house: ClearingHouse, account: Account, salvage: Salvage, reason: RejectReason, arrival: int | None
) -> None:
    """Records what would repair a change that was refused."""
    # A change happened no later than it arrived, whatever its stamp says.
    stamps = salvage.stamp, None if arrival is None else (arrival, 0)
    stamp = min(filter(None, stamps), default=NO_STAMP)
    for subject in salvage.subjects:
        if subject.startswith(TRADE_SUBJECT):
            needed = _needed_for_trade(house, account, subject.removeprefix(TRADE_SUBJECT), salvage, reason, stamp)
        elif subject.startswith(TRANSFER_SUBJECT):
            needed = _needed_for_transfer(account, subject.removeprefix(TRANSFER_SUBJECT), salvage, reason, stamp)
        else:
            needed = stamp, (salvage.revision or 0) + (reason == "conflict")
        _record(account, subject, *needed, reason)
        if subject != COLLATERAL_SUBJECT:
            house.calls.note_rejection(account, stamp, is_transfer=subject.startswith(TRANSFER_SUBJECT))
    _note_change(house, account, "reject")


def repair_by_trade(house: ClearingHouse, account: Account, trade: Trade) -> None:
    rejections, subject = account.rejections or {}, TRADE_SUBJECT + trade.id
    if subject in rejections and trade.revision >= rejections[subject].revision:
        del rejections[subject]
        _note_change(house, account, "trade", trade)


def repair_by_transfer(house: ClearingHouse, account: Account, transfer: Transfer) -> None:
    rejections, subject = account.rejections or {}, TRANSFER_SUBJECT + transfer.id
    if subject in rejections and transfer.revision >= rejections[subject].revision:
        del rejections[subject]
        _note_change(house, account, "transfer")


def repair_by_collateral(house: ClearingHouse, account: Account, posted: PostedCollateral) -> None:
    rejections = account.rejections or {}
    rejection = rejections.get(COLLATERAL_SUBJECT)
    if rejection is not None and posted.rank >= (rejection.stamp, rejection.revision):
        del rejections[COLLATERAL_SUBJECT]
        _note_change(house, account, "collateral")


def repair_by_snapshot(account: Account) -> None:
    """Drops the rejections that the account's new snapshot is late enough to cover. It says nothing of collateral."""
    if account.rejections:
        rank = account.cutoff, account.snapshot_revision
        account.rejections = {
            subject: rejection
            for subject, rejection in account.rejections.items()
            if subject == COLLATERAL_SUBJECT
            or (rejection.stamp, rejection.revision if subject == ANY_SUBJECT else 0) > rank
        } or None


def describe(rejections: dict[str, Rejection]) -> Iterator[str]:
    """Describes the first few rejections, each with what would repair it."""
    for subject, rejection in islice(rejections.items(), _DESCRIBED_MAX):
        when = "" if rejection.time == NEVER else f" stamped {format_stamp(rejection.stamp)} or later"
        if subject == TRANSFER_SUBJECT:
            subject, remedy = "a transfer", f"a new snapshot{when}"
        elif subject.startswith((TRADE_SUBJECT, TRANSFER_SUBJECT)):
            revision = f" at revision {rejection.revision} or higher" if rejection.revision else ""
            remedy = f"a valid {subject.split()[0]} with that id{revision}, or a new snapshot{when}"
        else:
            remedy = f"{'new collateral' if subject == COLLATERAL_SUBJECT else 'a new snapshot'}{when}"
            if rejection.revision and when:
                remedy += f", with revision {rejection.revision} or higher if at that very time"
        yield f"{subject or 'a change'} was rejected as {rejection.reason}: send {remedy}"
    if len(rejections) > _DESCRIBED_MAX:
        yield f"at least {len(rejections) - _DESCRIBED_MAX} more rejected"


def _needed_for_trade(
    house: ClearingHouse, account: Account, trade_id: str, salvage: Salvage, reason: RejectReason, stamp: Stamp
) -> tuple[Stamp, int]:
    """Returns the stamp that a snapshot would need to repair a rejected trade, and the revision that a trade would."""
    known = house.window.find(account, trade_id)
    fills = known.fills if known else {}
    revision = max(fills, default=-1) + 1 if salvage.revision is None else salvage.revision
    if salvage.cancels and not salvage.revision:
        # Only a bust can say what the sender meant, and the original may be still to come.
        revision = max(fills, default=0) + 1
    earliest = NEVER if salvage.stamp is None else stamp[0]
    if reason == "conflict" and revision in fills:
        # Either version may be right. Sending one again does not say which, and a snapshot must cover both.
        house.window.dispute(account, trade_id, revision, min(earliest, fills[revision].time))
        return max(stamp, fills[revision].stamp), revision + 1
    # A rejected original need not be disputed, since any revision of it is an orphan anyway.
    if revision and revision not in fills:
        house.window.dispute(account, trade_id, revision, earliest)
    return stamp, revision


def _needed_for_transfer(
    account: Account, transfer_id: str, salvage: Salvage, reason: RejectReason, stamp: Stamp
) -> tuple[Stamp, int]:
    known = (account.transfers or {}).get(transfer_id)
    fills = known.fills if known else {}
    if reason == "conflict" and salvage.revision is not None and salvage.revision in fills:
        return max(stamp, fills[salvage.revision].stamp), salvage.revision + 1
    if salvage.revision is None or (salvage.cancels and not salvage.revision):
        return stamp, max(fills, default=salvage.cancels - 1) + 1
    return stamp, salvage.revision


def _record(account: Account, subject: str, stamp: Stamp, revision: int, reason: RejectReason) -> None:
    rejections = account.rejections = account.rejections or {}
    if subject != COLLATERAL_SUBJECT and subject not in rejections and len(rejections) >= NAMED_MAX:
        subject = TRANSFER_SUBJECT if subject.startswith(TRANSFER_SUBJECT) else ANY_SUBJECT
    if earlier := rejections.get(subject):
        stamp, revision = max(stamp, earlier.stamp), max(revision, earlier.revision)
    time, nanoseconds = stamp
    rejections[subject] = Rejection(time, revision, reason, nanoseconds)


def _note_change(house: ClearingHouse, account: Account, cause: Cause, trade: Trade | None = None) -> None:
    house.recheck_unresolved(account, cause, trade)
    house.unsaved.headers.add(account.number)
