"""Position changes that were rejected with no account to hold them against.

Such a change may have been any account's, on any partition. So every account may be missing it until that account has
a snapshot stamped no earlier than its arrival. No worker sees all partitions, so each checkpoint holds three facts,
and the desk and the chart's alert compare them across partitions: the latest change that the partition lost, the time
from which all its accounts have had snapshots, and the time until which it had no account.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from marginstream.book import Book
from marginstream.book.facts import microseconds
from marginstream.book.renaming import RENAMED
from marginstream.messages import Reject
from marginstream.state.records import Checkpoint, LostChange


def latest_lost_change(checkpoints: Iterable[Checkpoint]) -> LostChange | None:
    return max((one.lost_change for one in checkpoints if one.lost_change), default=None)


def partitions_in_doubt(checkpoints: Sequence[Checkpoint], lost: LostChange) -> list[int]:
    """Those whose accounts may be missing the lost change, unless they have later snapshots of their own.

    A partition that was still empty after the loss had no account to send a snapshot of. It is cleared as soon as
    another partition shows that the snapshots have been sent.
    """
    waiting = [number for number, one in enumerate(checkpoints) if one.snapshots_from < lost.arrival]
    if len(waiting) == len(checkpoints):
        return waiting
    return [number for number in waiting if checkpoints[number].empty_until <= lost.arrival]


class LostChanges:
    """Keeps those three facts for one partition."""

    def __init__(self, book: Book, checkpoint: Checkpoint) -> None:
        self.latest = checkpoint.lost_change
        self.snapshots_from = checkpoint.snapshots_from
        self.empty_until = checkpoint.empty_until
        self._accounts = book.accounts
        # The number and cut-off of the account that had the oldest snapshot at the last search.
        self._oldest: tuple[int, int] | None = None

    def note_next_arrival(self, arrival_ms: int) -> None:
        """Takes the arrival of the first of some changes, before the book has taken them."""
        if not len(self._accounts):
            self.empty_until = arrival_ms * 1000

    def note_rejects(self, rejects: Iterable[Reject]) -> None:
        for reject in rejects:
            if reject.account is None and reject.arrival is not None:
                lost = LostChange(microseconds(reject.arrival), reject.partition, reject.offset)
                self.latest = max(lost, self.latest or lost)

    def note_snapshots(self) -> None:
        """`snapshots_from` never goes back, or each new account would bring back a doubt that had been cleared."""
        accounts = self._accounts
        if not len(accounts) or (self._oldest and accounts[self._oldest[0]].cutoff == self._oldest[1]):
            return
        # An account that was left behind under an old name takes no more changes, and no more snapshots either.
        if not len(numbers := np.flatnonzero(accounts.column("forgotten") != RENAMED)):
            return
        cutoffs = accounts.column("cutoff")[numbers]
        # The last of several, so that a load of snapshots in the accounts' order needs only one more search.
        self._oldest = int(numbers[cutoffs == cutoffs.min()][-1]), int(cutoffs.min())
        self.snapshots_from = max(self.snapshots_from, self._oldest[1])
