"""A rejected change leaves its account unresolved until something makes up for it."""

from collections.abc import Iterator
from itertools import islice

from marginstream.book.accounts import Account
from marginstream.book.facts import Posted, Rejection, in_words, stamp_of, time_of
from marginstream.book.houses import House
from marginstream.book.memory import Memory
from marginstream.book.remains import ANY_SUBJECT, COLLATERAL_SUBJECT, TRADE_SUBJECT, Remains
from marginstream.book.store.layout import COLLATERAL, NEVER, REJECT, TRADE
from marginstream.book.unsaved import Unsaved
from marginstream.messages import Refusal, Trade

# Past this many, an account's rejected trades are no longer told apart, and only a snapshot repairs them.
NAMED_MAX = 100
_REASONS_MAX = 3


def restore_rejections(account: Account, rejections: dict[str, Rejection]) -> None:
    account.rare().rejections = rejections
    for subject in rejections:
        if subject.startswith(TRADE_SUBJECT):
            account.name_trade(subject.removeprefix(TRADE_SUBJECT))


def reasons_of(rejections: dict[str, Rejection]) -> Iterator[str]:
    """The first few, each with what will make up for it."""
    for subject, one in islice(rejections.items(), _REASONS_MAX):
        when = "" if one.time == NEVER else f" stamped {in_words(one.stamp)} or later"
        if subject.startswith(TRADE_SUBJECT):
            revision = f" at revision {one.revision} or higher" if one.revision else ""
            remedy = f"a valid trade with that id{revision}, or a new snapshot{when}"
        else:
            revision = f", with revision {one.revision} or higher if at that very time" if one.revision and when else ""
            remedy = f"{'new collateral' if subject == COLLATERAL_SUBJECT else 'a new snapshot'}{when}{revision}"
        yield f"{subject or 'a change'} was rejected as {one.reason}: send {remedy}"
    if len(rejections) > _REASONS_MAX:
        yield f"at least {len(rejections) - _REASONS_MAX} more rejected"


class Rejections:
    def __init__(self, memory: Memory, unsaved: Unsaved) -> None:
        self._memory = memory
        self._unsaved = unsaved

    def note(self, house: House, account: Account, remains: Remains, refusal: Refusal, arrival: int | None) -> None:
        # A change happened no later than it arrived, whatever its stamp says.
        stamps = remains.stamp, None if arrival is None else stamp_of(arrival)
        stamp = min((stamp for stamp in stamps if stamp is not None), default=stamp_of(NEVER))
        for subject in remains.subjects:
            if subject.startswith(TRADE_SUBJECT):
                needed = self._needed_by_trade(account, subject.removeprefix(TRADE_SUBJECT), remains, refusal, stamp)
            else:
                needed = stamp, (remains.revision or 0) + (refusal.reason == "conflict")
            self._keep(account, subject, *needed, refusal.reason)
        self._changed(house, account, REJECT, None)

    def repair_trade(self, house: House, account: Account, trade: Trade) -> None:
        rejections = account.rejections or {}
        rejection = rejections.get(TRADE_SUBJECT + trade.id)
        if rejection is not None and trade.revision >= rejection.revision:
            del rejections[TRADE_SUBJECT + trade.id]
            self._changed(house, account, TRADE, trade.id)

    def repair_collateral(self, house: House, account: Account, posted: Posted) -> None:
        rejections = account.rejections or {}
        rejection = rejections.get(COLLATERAL_SUBJECT)
        if rejection is not None and (posted.stamp, posted.revision) >= (rejection.stamp, rejection.revision):
            del rejections[COLLATERAL_SUBJECT]
            self._changed(house, account, COLLATERAL, None)

    def cover(self, account: Account) -> None:
        """Drops those that the account's new snapshot is late enough to hold. It holds no collateral."""
        if account.rejections:
            rank = account.cutoff_stamp, account.snapshot_revision
            later = {
                subject: one
                for subject, one in account.rejections.items()
                if subject == COLLATERAL_SUBJECT or (one.stamp, one.revision if subject == ANY_SUBJECT else 0) > rank
            }
            account.rare().rejections = later or None
            account.drop_spent_names()

    def _needed_by_trade(
        self, account: Account, trade_id: str, remains: Remains, refusal: Refusal, stamp: int
    ) -> tuple[int, int]:
        """The stamp of a snapshot, and the revision of the trade, that would make up for it."""
        known = self._memory.fills(account, trade_id)
        revision = max(known, default=-1) + 1 if remains.revision is None else remains.revision
        if remains.cancels and not remains.revision:
            # Only a bust can say what it meant, and the original may be still to come.
            revision = max(known, default=0) + 1
        earliest = NEVER if remains.stamp is None else time_of(stamp)[0]
        if refusal.reason == "conflict" and revision in known:
            # Either side may be right: sending one again does not say which, and a snapshot must cover both.
            self._memory.dispute(account, trade_id, revision, min(earliest, known[revision].time))
            return max(stamp, known[revision].stamp), revision + 1
        # A missing original needs no note, since its revisions are orphans anyway.
        if revision and revision not in known:
            self._memory.dispute(account, trade_id, revision, earliest)
        return stamp, revision

    def _keep(self, account: Account, subject: str, stamp: int, revision: int, reason: str) -> None:
        rejections = account.rare().rejections = account.rejections or {}
        if subject.startswith(TRADE_SUBJECT):
            if subject in rejections or len(rejections) < NAMED_MAX:
                account.name_trade(subject.removeprefix(TRADE_SUBJECT))
            else:
                subject = ANY_SUBJECT
        if earlier := rejections.get(subject):
            stamp, revision = max(stamp, earlier.stamp), max(revision, earlier.revision)
        time, nanoseconds = time_of(stamp)
        rejections[subject] = Rejection(time, revision, reason, nanoseconds)

    def _changed(self, house: House, account: Account, cause: int, change_id: str | None) -> None:
        house.doubt(account, cause, change_id)
        self._unsaved.note_head(account.number)
