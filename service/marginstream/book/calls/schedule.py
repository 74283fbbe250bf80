"""Keeps a clearing house's latest close, and says which accounts' calls must be worked out next."""

from collections.abc import Callable, Sequence

from msgspec import Struct

from marginstream.book.accounts import Account
from marginstream.book.instruments import InstrumentRecord
from marginstream.book.records import Closing, OwedCalls
from marginstream.book.tally import Tally
from marginstream.book.unsaved import Unsaved
from marginstream.book.valuation.instruments import MarkedInstruments
from marginstream.book.valuation.marks import Marks
from marginstream.messages import Close
from marginstream.messages.times import NEVER, Stamp, microseconds
from marginstream.methods import Version

# This is some 30 ms of work, which is the longest that a close holds up a live change.
ACCOUNTS_AT_A_TIME = 500


class FundsChange(Struct, gc=False):
    """What calls need to know of a snapshot, a trade or a transfer."""

    # The stamp of its earliest revision.
    first_stamp: Stamp
    # Whether it came after a snapshot that already holds it.
    is_late: bool = False
    is_revision: bool = False
    marks_account: bool = False


class CallSchedule:
    def __init__(
        self, accounts: Sequence[Account], record_of: Callable[[int], InstrumentRecord], unsaved: Unsaved
    ) -> None:
        self.closing: Closing | None = None
        # The closing parameter set, and its prices. They are None until the book has been given that set.
        self.version: Version | None = None
        self.instruments: MarkedInstruments | None = None
        # The accounts whose calls the next report must bring up to date.
        self.due: dict[int, Account] = {}
        # The accounts that have `calls`.
        self.called: dict[int, Account] = {}
        # Their calls by state, and as "doubtful" those of them that could not be valued in full at the close.
        self.tally = Tally()
        # While this is set no call is made or changed, as it could not be published. What is due stays due.
        self.is_paused = False
        # The time by which calls are overdue, and the earliest deadline of a call that may still be open.
        self.clock = self._next_deadline = NEVER
        self._accounts = accounts
        self._record_of = record_of
        self._unsaved = unsaved
        self._cutoff = self._deadline = NEVER

    @property
    def is_waiting(self) -> bool:
        """Whether calls cannot be made or corrected for want of the closing set."""
        if self.closing is None or self.version is not None:
            return False
        has_work = any(
            one.calls and (one.calls.needs_valuing or one.calls.needs_freeing) for one in self.called.values()
        )
        return has_work or self.closing.next_account is not None

    @property
    def is_calling(self) -> bool:
        is_unfinished = self.closing is not None and self.closing.next_account is not None
        return is_unfinished and self.version is not None and not self.is_paused

    @property
    def has_report(self) -> bool:
        return bool(self.due) and not self.is_paused

    def close(self, close: Close) -> bool:
        """Takes a close, and returns whether it is new. An earlier day's, or a lower revision, changes nothing."""
        if self.closing is not None:
            last = self.closing.close
            is_repeat = (close.time, close.due) == (last.time, last.due)
            rank, last_rank = (close.day, close.revision), (last.day, last.revision)
            if rank < last_rank or (rank == last_rank and is_repeat):
                return False
        # The date is written out, since a stored time does not keep its offset.
        self.restore(Closing(close.with_business_date()))
        return True

    def restore(self, closing: Closing) -> None:
        self.closing, self.version, self.instruments = closing, None, None
        self._cutoff, self._deadline = microseconds(closing.close.time), microseconds(closing.close.due)

    def offer(self, version: Version) -> None:
        """Takes the version as the closing set, if it is one. A close keeps to the first that it is given."""
        if (closing := self.closing) is None or self.version is not None or not closing.accepts(version):
            return
        closing.parameters, closing.parameters_offset = version.name, version.offset
        self.version = version
        self._mark_instruments()
        self.due |= self.called

    def note_expiry(self, time: int) -> None:
        """Takes the earliest time of the settlements that have changed. One up to the cut-off corrects the close."""
        if self.closing is None:
            return
        self._mark_instruments()
        if time <= self._cutoff:
            self.closing.next_account = 0
        for account in list(self.called.values()):
            if time <= self._cutoff:
                self.note_needs_valuing(account)
            else:
                self.note_change(account, FundsChange((time, 0), is_revision=True))

    def _mark_instruments(self) -> None:
        if self.version is not None:
            self.instruments = MarkedInstruments(self._record_of, Marks(self.version), settled_until=self._cutoff)

    def note_change(self, account: Account, change: FundsChange) -> None:
        """Takes note of a change to a marked account, once there has been a close."""
        assert self.closing is not None
        is_newly_marked = change.marks_account and change.first_stamp[0] <= self._deadline
        was_left_in = change.is_late and account.calls is not None and account.calls.used_later_snapshot
        if change.first_stamp <= (self._cutoff, 0) or was_left_in or is_newly_marked:
            # While the close waits for its set, the daily snapshots of all accounts must not each leave a note.
            if self.closing.next_account != 0:
                self.note_needs_valuing(account)
            elif account.calls:
                self.due[account.number] = account
        elif calls := account.calls:
            # A call that has been met stays met if positions are opened again, but not if a trade is busted.
            if calls.calls and (change.is_revision or any(call.outstanding for call in calls.calls)):
                calls.needs_freeing = True
                self._unsaved.headers.add(account.number)
            self.due[account.number] = account

    def note_rejection(self, account: Account, stamp: Stamp, *, is_transfer: bool) -> None:
        """A rejected change of the day puts the account's call in doubt, and so does a transfer that bears on one."""
        if self.closing is None or not account.is_marked:
            return
        if is_transfer and account.calls and account.calls.calls:
            self.note_needs_valuing(account)
        elif stamp <= (self._cutoff, 0):
            self.note_change(account, FundsChange(stamp))

    def note_needs_valuing(self, account: Account) -> None:
        calls = account.calls = account.calls or OwedCalls()
        calls.needs_valuing = True
        self.due[account.number] = self.called[account.number] = account
        self._unsaved.headers.add(account.number)

    def remove(self, number: int, place: int) -> None:
        """Forgets an account that has been taken from this place among the clearing house's accounts."""
        self.due.pop(number, None)
        self.called.pop(number, None)
        self.tally.label(number, ())
        if (closing := self.closing) and closing.next_account is not None and place < closing.next_account:
            closing.next_account -= 1

    def note_open_call(self, due: int) -> None:
        self._next_deadline = min(self._next_deadline, due)

    def advance(self, now: int) -> None:
        """Moves the clock on, and goes on with a close that is under way."""
        self.clock = now
        if now > self._next_deadline:
            self._next_deadline = -NEVER
            self.due |= self.called
        if self.is_calling and (closing := self.closing) and (first := closing.next_account) is not None:
            # Accounts that are not marked cost next to nothing, so many more of those are passed.
            count, end = 0, min(first + 50 * ACCOUNTS_AT_A_TIME, len(self._accounts))
            while first < end and count < ACCOUNTS_AT_A_TIME:
                if self._accounts[first].is_marked:
                    self.note_needs_valuing(self._accounts[first])
                    count += 1
                first += 1
            closing.next_account = first if first < len(self._accounts) else None
