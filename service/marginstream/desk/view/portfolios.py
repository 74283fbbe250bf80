"""Follows one partition of the state topic, a whole transaction at a time, and gives its accounts as portfolios."""

from collections.abc import Callable, Mapping
from itertools import chain

from msgspec import Struct, msgpack
from msgspec.structs import replace

from marginstream.analysis import Held, MarkedFunds, Money, Portfolio, Prepared, Trading, WorkingLots
from marginstream.book.orders.accounts import has_overdue_call, premium_not_in_collateral
from marginstream.book.orders.house_orders import HouseOrders
from marginstream.book.orders.records import OrderRecord, Working
from marginstream.book.positions import KIND_BITS, split_key
from marginstream.book.records import ABOUT_PRICING
from marginstream.desk.view.packed import PackedRecords, packed
from marginstream.messages import AccountId, Identifier
from marginstream.messages.times import NEVER
from marginstream.methods import DEFAULT_TERMS, Kind, Version
from marginstream.state import Record, StateReader
from marginstream.state.accounts import account_of
from marginstream.state.records import (
    ACCOUNT,
    CHANGELOG,
    HEARTBEAT,
    AccountHeader,
    AccountRecord,
    ChangelogEntry,
    StateSummary,
)

PREPARED_KEPT = 256
# An account with more is margined in a thread, since it would hold up the event loop.
INLINE_POSITIONS_MAX = 1_000
# An account with more positions and orders than this is not packed, since each change would have to unpack them all.
_PACKED_ENTRIES_MAX = 100


class _Switch(Struct):
    """How to get a house's accounts back to where they stood when the version of the event at `left` was left."""

    left: int | None
    # The packed header and positions of each account that has changed since, or None for one that has been opened.
    accounts: dict[int, bytes | None] = {}


class PartitionState(StateReader):
    def __init__(
        self,
        partition_count: int,
        take_header: Callable[[AccountHeader], None],
        remove_header: Callable[[AccountHeader], None],
        review_lost_changes: Callable[[], None],
    ) -> None:
        super().__init__(partition_count, with_trades=False)
        self.accounts: PackedRecords[AccountRecord] = PackedRecords(AccountRecord, _is_large)
        # Whether the contents have been right since the live end was reached.
        self.whole = False
        # Set when compaction is seen to have taken a changelog entry that was not yet read.
        self.skipped = False
        # Set when a heartbeat or a changelog entry is read, which shows that a worker was serving the partition.
        self.served = False
        self._take_header = take_header
        self._remove_header = remove_header
        self._review_lost_changes = review_lost_changes
        self._never_skipped = True
        self._mid_transaction = False
        self._held_back: list[Record] = []
        # The accounts that this transaction's checkpoint has replaced, as they were before it.
        self._replaced: dict[int, AccountRecord | None] = {}
        self._settled: dict[str, frozenset[tuple[str, ...]]] = {}
        self._switches: dict[str, _Switch] = {}
        self._prepared: dict[int, tuple[Version, Prepared]] = {}
        # The prepared accounts that have been asked about since. Only these are prepared again when they change.
        self._asked: set[int] = set()
        self._to_prepare: dict[int, Version] = {}
        # For the accounts that have been asked about. A busy one has far more orders that have ended than that work.
        self._working: dict[int, dict[str, list[Working]]] = {}

    def take(self, key: bytes, value: bytes | None) -> None:
        if key == HEARTBEAT:
            self.served = True
            return
        self._held_back.append((key, value))
        if self.whole and (value is None or not key.startswith(CHANGELOG)):
            return
        for held in self._held_back:
            self._apply_record(*held)
        self._held_back.clear()
        self.accounts.pack()

    def confirm(self) -> None:
        """Checks, at the live end of the topic, that no record is missing. It raises FatalError."""
        if not self.whole and not self._mid_transaction:
            self.check_whole()
            self.whole = True
            self._prepared.clear()
            self._asked.clear()
            self._settled.clear()
            self._working.clear()

    def portfolio(self, number: int) -> Portfolio:
        account = self.accounts.peek(number)
        portfolio = self._portfolio(account.header, account.positions)
        if account.funds is None:
            return portfolio
        instruments = self.instruments.get(account.header.id[0], {})
        return replace(portfolio, marked=MarkedFunds.of(account_of(account), account.positions, instruments))

    def working(self, number: int) -> Mapping[str, list[Working]]:
        """Returns the account's orders that may still fill, by id. One that is unreadable may have no lots."""
        if (orders := self.accounts[number].orders) is None:
            return {}
        if number not in self._working:
            self._working[number] = {}
            self._note_orders(number, orders.records)
        return self._working[number]

    def trading(self, number: int, now: int) -> Trading:
        """Returns what the state knows that bears on the account's next order. `now` is in microseconds."""
        record = self.accounts[number]
        settled = self._settled_months(record.header.id[0])
        if record.orders is None and record.header.calls is None:
            return Trading(settled=settled)
        account, working = account_of(record), {}
        for order_id, listed in self.working(number).items():
            named = ((self.named(account.house, one.key), one) for one in listed)
            working[order_id] = [WorkingLots(name, kind, one.quantity, one.price) for (name, kind, _), one in named]
        unreadable = sorted(one for one in working if HouseOrders.record(account, one).is_unreadable)
        return Trading(
            working, premium_not_in_collateral(account), has_overdue_call(account, now), unreadable, settled=settled
        )

    def named(self, house: str, key: int) -> tuple[Identifier, Kind, tuple[Identifier, ...]]:
        """Returns what a position's key stands for, and the identifiers by which messages have named its instrument."""
        instruments, (number, kind) = self.instruments[house], split_key(key)
        record = instruments[number]
        identifiers = tuple(record.identifiers)
        while record.merged_into is not None:
            record = instruments[record.merged_into]
        return record.contract or identifiers[0], kind, identifiers

    def prepared(self, number: int, version: Version) -> Prepared:
        """Returns an account bound to a version. It is cached until it changes, and is for the event loop alone."""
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
        """Returns the account as it was when that version was replaced, if the desk saw that as the last switch."""
        account = self.accounts[number]
        switch = self._switches.get(account.header.id[0])
        if switch is None or switch.left != version.offset:
            return None
        if number in switch.accounts:
            if (then := switch.accounts[number]) is None:
                return Portfolio(AccountId(*account.header.id), [])
            account = msgpack.decode(then, type=AccountRecord)
        return self._portfolio(account.header, account.positions)

    def _portfolio(self, header: AccountHeader, positions: Mapping[int, int]) -> Portfolio:
        held = []
        for key, quantity in positions.items():
            if quantity and not self._is_settled(header.id[0], key):
                instrument, kind, identifiers = self.named(header.id[0], key)
                held.append(Held(instrument, kind, quantity, identifiers))
        collateral = Money(header.collateral.amount, header.collateral.currency) if header.collateral else None
        return Portfolio(AccountId(*header.id), held, header.terms or DEFAULT_TERMS, collateral, _other_reasons(header))

    def _settled_months(self, house: str) -> frozenset[tuple[str, ...]]:
        """Knows only of the months in which some account of the partition has named a contract."""
        if house not in self._settled:
            records = self.instruments.get(house, {}).values() if self.summary.progress.expiries_taken else ()
            self._settled[house] = frozenset(one.contract[:3] for one in records if one.contract and one.settlement)
        return self._settled[house]

    def _is_settled(self, house: str, key: int) -> bool:
        record = self.instruments[house][key >> KIND_BITS]
        while record.merged_into is not None:
            record = self.instruments[house][record.merged_into]
        return record.settlement is not None

    def _apply_record(self, key: bytes, value: bytes | None) -> None:
        self._mid_transaction |= value is not None
        if not key.startswith(ACCOUNT):
            self.apply(key, value)
            return
        number = int(key[1:])
        self._replaced.setdefault(number, self.accounts.get(number))
        self._working.pop(number, None)
        self.apply(key, value)
        if number in self.accounts:
            self._take_header(self.accounts[number].header)

    def _remove_account(self, number: int) -> None:
        if (account := self.accounts.pop(number, None)) is not None:
            self._remove_header(account.header)
        for by_number in (self._prepared, self._to_prepare, self._working):
            by_number.pop(number, None)
        self._asked.discard(number)

    def _apply_entry(self, entry: ChangelogEntry) -> None:
        if entry.summary.sequence != self.summary.sequence + 1:
            self.whole, self.skipped, self._never_skipped = False, True, False
            self._switches.clear()
        elif self.whole or self._never_skipped:
            self._remember_what_changes(entry)
        before, after = self.summary, entry.summary
        super()._apply_entry(entry)
        if _lost_change_facts(before) != _lost_change_facts(after):
            self._review_lost_changes()
        if before.progress.expiries_taken != after.progress.expiries_taken:
            self._prepared.clear()
            self._settled.clear()
        self._mid_transaction, self.served = False, True
        self._replaced.clear()
        for header in entry.headers:
            self._take_header(header)
        for number in entry.funds:
            if account := self.accounts.get(number):
                self._take_header(account.header)
        for number in self._working.keys() & entry.orders.keys():
            if (orders := entry.orders[number]) is None:
                del self._working[number]
            else:
                self._note_orders(number, orders.records)
        changed = chain(entry.positions[::3], entry.funds, (header.number for header in entry.headers))
        for number in self._prepared.keys() & changed:
            version, _ = self._prepared.pop(number)
            if number in self._asked:
                self._asked.remove(number)
                self._to_prepare[number] = version

    def _note_orders(self, number: int, records: Mapping[str, OrderRecord | None]) -> None:
        working, cutoff = self._working[number], self.accounts[number].header.cutoff
        for order_id, record in records.items():
            if record and ((lots := record.working(NEVER if cutoff is None else cutoff)) or record.is_unreadable):
                working[order_id] = lots
            else:
                working.pop(order_id, None)

    def _remember_what_changes(self, entry: ChangelogEntry) -> None:
        for house, was in self.summary.used.items():
            if entry.summary.used.get(house, was).version != was.version:
                self._switches[house] = _Switch(was.offset)
        if not self._switches:
            return
        houses = {header.number: header.id[0] for header in entry.headers}
        for number in {*houses, *entry.positions[::3]}:
            before = self._replaced.get(number, self.accounts.get(number))
            switch = self._switches.get(before.header.id[0] if before else houses.get(number, ""))
            if switch and number not in switch.accounts:
                switch.accounts[number] = packed(AccountRecord(before.header, before.positions)) if before else None


def _is_large(account: AccountRecord) -> bool:
    return len(account.positions) + len(account.orders.records if account.orders else ()) > _PACKED_ENTRIES_MAX


def _other_reasons(header: AccountHeader) -> str | None:
    return "; ".join(reason.text for reason in header.reasons if reason.code not in ABOUT_PRICING) or None


def _lost_change_facts(summary: StateSummary) -> tuple[object, ...]:
    return summary.lost_change, summary.snapshots_from, summary.empty_until
