"""Position changes that were rejected with no account to hold them against.

Such a change may have been any account's, on any partition. So every account may be missing it until that account has
a snapshot stamped no earlier than its arrival. No worker sees all partitions, so each summary holds three facts,
and the desk and the chart's alert compare them across partitions: the latest change that the partition lost, the time
from which all its accounts have had snapshots, and the time until which it had no account.
"""

from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from marginstream.book import Book
from marginstream.book.accounts import REMOVED, Account
from marginstream.book.rules import renamed_accounts
from marginstream.messages import Reject
from marginstream.messages.salvage import Salvage
from marginstream.messages.times import NEVER, microseconds
from marginstream.state.records import LostChange, StateSummary

_NOT_NEEDED = -NEVER


def latest_lost_change(summaries: Iterable[StateSummary]) -> LostChange | None:
    return max((one.lost_change for one in summaries if one.lost_change), default=None)


def partitions_in_doubt(summaries: Sequence[StateSummary], lost: LostChange) -> list[int]:
    """Returns the partitions whose accounts may be missing the lost change, unless they have later snapshots.

    A partition that was still empty after the loss had no account to send a snapshot of. It is cleared as soon as
    another partition shows that the snapshots have been sent.
    """
    waiting = [number for number, one in enumerate(summaries) if one.snapshots_from < lost.arrival]
    if len(waiting) == len(summaries):
        return waiting
    return [number for number in waiting if summaries[number].empty_until <= lost.arrival]


class LostChanges:
    """Keeps those three facts for one partition."""

    def __init__(self, book: Book, summary: StateSummary) -> None:
        self.latest = summary.lost_change
        self.snapshots_from = summary.snapshots_from
        self.empty_until = summary.empty_until
        self._book = book
        self._accounts = book.accounts
        # The time of each account's snapshot, by number, in a form in which the oldest is quick to find.
        self._cutoffs = array("q", map(_cutoff_of, book.accounts))
        self._is_first_call = True

    @property
    def snapshots_needed_from(self) -> int:
        """The arrival of this partition's lost change until all its accounts have had snapshots, and then NEVER."""
        return self.latest.arrival if self.latest and self.snapshots_from < self.latest.arrival else NEVER

    def note_next_arrival(self, arrival_ms: int) -> None:
        """Takes the arrival of the first of some changes, before the book has taken them."""
        if not self._book.open_count:
            self.empty_until = arrival_ms * 1000

    def note_rejects(self, rejects: Iterable[Reject]) -> None:
        for reject in rejects:
            # An order that was not placed has no subject, and no account is the worse for losing it.
            if reject.account is None and reject.arrival is not None and Salvage.of(reject.payload, None).subjects:
                lost = LostChange(microseconds(reject.arrival), reject.partition, reject.offset)
                self.latest = max(lost, self.latest or lost)

    def note_snapshots(self, changed: Iterable[int]) -> None:
        """Takes the numbers of the accounts that are new, closed or removed, or may have had a snapshot."""
        self._cutoffs.extend([NEVER] * (len(self._accounts) - len(self._cutoffs)))
        may_have_moved = self._is_first_call
        for number in changed:
            before, self._cutoffs[number] = self._cutoffs[number], _cutoff_of(self._accounts[number])
            may_have_moved |= before <= self.snapshots_from < self._cutoffs[number]
        self._is_first_call = False
        if may_have_moved and (oldest := int(np.min(self._cutoffs, initial=_NOT_NEEDED))) != _NOT_NEEDED:
            # It never goes back, or each new account would bring back a doubt that had been cleared.
            self.snapshots_from = max(self.snapshots_from, oldest)


def _cutoff_of(account: Account) -> int:
    # No more snapshots are to come for an account that is closed, or that was left behind under an old name.
    has_ended = account.is_closed or account is REMOVED or renamed_accounts.is_marked(account)
    return _NOT_NEEDED if has_ended else account.cutoff[0]
