"""One partition's accounts, as the state topic has them, a whole transaction at a time."""

from collections.abc import Callable, Mapping
from itertools import chain

from msgspec import Struct

from marginstream.analysis import Held, Money, Portfolio, Prepared
from marginstream.book.resolving import NO_PARAMETERS, UNPRICED
from marginstream.book.store.layout import KIND_BITS, KIND_MASK
from marginstream.messages import AccountId
from marginstream.methods import DEFAULT_TERMS, Kind, Version
from marginstream.state import Image, Record
from marginstream.state.records import ACCOUNT, HEARTBEAT, JOURNAL, AccountRecord, Checkpoint, Head, Journal

PREPARED_KEPT = 256
# An account with more is margined in a thread, since it would hold up the event loop.
INLINE_POSITIONS_MAX = 1_000

_KINDS = tuple(Kind)


class _Switch(Struct):
    """How to get a house's accounts back to where they stood when the version of the event at `left` was left."""

    left: int | None
    # None for an account that has been opened since.
    heads: dict[int, Head | None] = {}
    quantities: dict[int, dict[int, int]] = {}


class Books(Image):
    def __init__(
        self, partition_count: int, take_head: Callable[[Head], None], review_lost_changes: Callable[[], None]
    ) -> None:
        super().__init__(partition_count, with_trades=False)
        # Whether the image has been true since the live end was reached.
        self.whole = False
        # Set when compaction is seen to have taken a journal that was not yet read.
        self.skipped = False
        # Set when a heartbeat or a journal is read, each of which shows that a worker was serving the partition.
        self.served = False
        self._take_head = take_head
        self._review_lost_changes = review_lost_changes
        self._never_skipped = True
        self._mid_transaction = False
        self._held_back: list[Record] = []
        # The accounts that this transaction's fold has replaced, as they were before it.
        self._replaced: dict[int, AccountRecord | None] = {}
        self._switches: dict[str, _Switch] = {}
        self._prepared: dict[int, tuple[Version, Prepared]] = {}
        # Of those, the ones used since they were made. So there is at most one rebuild for each question.
        self._asked: set[int] = set()
        self._to_prepare: dict[int, Version] = {}

    def take(self, key: bytes, value: bytes | None) -> None:
        if key == HEARTBEAT:
            self.served = True
            return
        self._held_back.append((key, value))
        if self.whole and (value is None or not key.startswith(JOURNAL)):
            return
        for held in self._held_back:
            self._apply_record(*held)
        self._held_back.clear()

    def confirm(self) -> None:
        """To be called at the live end. Raises FatalError."""
        if not self.whole and not self._mid_transaction:
            self.check_whole()
            self.whole = True
            self._prepared.clear()
            self._asked.clear()

    def portfolio(self, number: int) -> Portfolio:
        account = self.accounts[number]
        return self._portfolio(account.head, account.positions)

    def prepared(self, number: int, version: Version) -> Prepared:
        """Kept until the account changes, for the event loop's use alone."""
        self._asked.add(number)
        return self._prepare(number, version)

    def prepare_again(self) -> bool:
        """Gets one account that has changed since a question ready for the next. False if there was none."""
        if not self.whole or not self._to_prepare:
            return False
        number, version = self._to_prepare.popitem()
        if len(self.accounts[number].positions) <= INLINE_POSITIONS_MAX:
            self._prepare(number, version)
        return True

    def _prepare(self, number: int, version: Version) -> Prepared:
        self._to_prepare.pop(number, None)
        kept = self._prepared.pop(number, None)
        if kept is None or kept[0] is not version:
            kept = version, Prepared(version, self.portfolio(number))
        self._prepared[number] = kept
        if len(self._prepared) > PREPARED_KEPT:
            oldest = next(iter(self._prepared))
            del self._prepared[oldest]
            self._asked.discard(oldest)
        return kept[1]

    def portfolio_on_leaving(self, number: int, version: Version) -> Portfolio | None:
        """None unless the desk has read the switch from that version, and it was the latest."""
        account = self.accounts[number]
        switch = self._switches.get(account.head.id[0])
        if switch is None or switch.left != version.offset:
            return None
        if (head := switch.heads.get(number, account.head)) is None:
            return Portfolio(AccountId(*account.head.id), [])
        return self._portfolio(head, account.positions | switch.quantities.get(number, {}))

    def _portfolio(self, head: Head, positions: Mapping[int, int]) -> Portfolio:
        listings = self.listings.get(head.id[0], {})
        held = []
        for key, quantity in positions.items():
            if quantity:
                listing = listings[key >> KIND_BITS]
                spellings = tuple(listing.spellings)
                while listing.merged_into is not None:
                    listing = listings[listing.merged_into]
                held.append(Held(listing.contract or spellings[0], _KINDS[key & KIND_MASK], quantity, spellings))
        collateral = Money(head.collateral.amount, head.collateral.currency) if head.collateral else None
        return Portfolio(AccountId(*head.id), held, head.terms or DEFAULT_TERMS, collateral, _doubt(head))

    def _apply_record(self, key: bytes, value: bytes | None) -> None:
        self._mid_transaction |= value is not None
        if not key.startswith(ACCOUNT):
            self.apply(key, value)
            return
        number = int(key[1:])
        self._replaced.setdefault(number, self.accounts.get(number))
        self.apply(key, value)
        if number in self.accounts:
            self._take_head(self.accounts[number].head)

    def _apply_journal(self, journal: Journal) -> None:
        if journal.checkpoint.sequence != self.checkpoint.sequence + 1:
            self.whole, self.skipped, self._never_skipped = False, True, False
            self._switches.clear()
        elif self.whole or self._never_skipped:
            self._remember_what_changes(journal)
        before, after = self.checkpoint, journal.checkpoint
        super()._apply_journal(journal)
        if _lost_change_facts(before) != _lost_change_facts(after):
            self._review_lost_changes()
        self._mid_transaction, self.served = False, True
        self._replaced.clear()
        for head in journal.heads:
            self._take_head(head)
        for number in self._prepared.keys() & chain(journal.positions[::3], (head.number for head in journal.heads)):
            version, _ = self._prepared.pop(number)
            if number in self._asked:
                self._asked.remove(number)
                self._to_prepare[number] = version

    def _remember_what_changes(self, journal: Journal) -> None:
        for house, was in self.checkpoint.used.items():
            if journal.checkpoint.used.get(house, was).offset != was.offset:
                self._switches[house] = _Switch(was.offset)
        if not self._switches:
            return
        for head in journal.heads:
            if switch := self._switches.get(head.id[0]):
                before = self._before(head.number)
                switch.heads.setdefault(head.number, before.head if before else None)
        flat = iter(journal.positions)
        for number, key, _ in zip(flat, flat, flat, strict=True):
            if (before := self._before(number)) and (switch := self._switches.get(before.head.id[0])):
                switch.quantities.setdefault(number, {}).setdefault(key, before.positions.get(key, 0))

    def _before(self, number: int) -> AccountRecord | None:
        return self._replaced.get(number, self.accounts.get(number))


def _doubt(head: Head) -> str | None:
    """The worker's reason less its first part if that is about pricing, which each question works out afresh."""
    reason = head.reason or ""
    for about_pricing in (UNPRICED, NO_PARAMETERS.format(head.id[0])):
        reason = reason.removeprefix(about_pricing)
    return reason.removeprefix("; ") or None


def _lost_change_facts(checkpoint: Checkpoint) -> tuple[object, ...]:
    return checkpoint.lost_change, checkpoint.snapshots_from, checkpoint.empty_until
