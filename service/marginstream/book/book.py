"""The book: changes and parameter versions in, results out."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from marginstream.book import renaming
from marginstream.book.accounts import Account, Accounts
from marginstream.book.facts import microseconds, stamp_of
from marginstream.book.houses import House
from marginstream.book.ledger import Ledger
from marginstream.book.memory import Memory
from marginstream.book.rejections import Rejections
from marginstream.book.remains import Remains
from marginstream.book.reporting import Report
from marginstream.book.store import holdings, reading, sorting, taking
from marginstream.book.store.layout import AHEAD_MAX, KIND_BITS, NONE, REJECT
from marginstream.book.store.store import Store
from marginstream.book.trade_log import TradeLog
from marginstream.book.unsaved import Unsaved
from marginstream.messages import AccountId, Change, Refusal, Snapshot, Trade, read_change
from marginstream.methods import Version
from marginstream.native.machine import address_of
from marginstream.native.packed import Packed

REMEMBER = timedelta(hours=96)
CACHE_BYTES_MAX = 128 * 2**20
# How many times as long an account takes to sort when the kernel leaves it.
_HARD_SORT_COST = 4


class Elsewhere(NamedTuple):
    """The message is about an account that another book holds."""

    key: bytes
    # Where it is stamped too far ahead: why it is refused, and the arrival from which a copy would not be.
    early: tuple[Refusal, int] | None = None


class Book:
    """The accounts of one partition. The same calls in the same order leave the same book.

    `owns` says which account keys belong here. `every_house` is a version for houses that are given none.
    """

    def __init__(
        self,
        *,
        partition: int | None = None,
        owns: Callable[[bytes], bool] = lambda key: True,
        every_house: Version | None = None,
        remember: timedelta = REMEMBER,
        cache_bytes_max: int = CACHE_BYTES_MAX,
    ) -> None:
        self.store = Store()
        self.accounts = Accounts(self.store)
        self.houses: dict[str, House] = {}
        self.unsaved = Unsaved(self.store)
        self.memory = Memory(TradeLog(remember // timedelta(microseconds=1), self.store), self.accounts, self.unsaved)
        # Found by a restore, and still to be given to `rename`.
        self.misnamed: list[Account] = []
        self._house_at: dict[int, House] = {}
        self._partition = partition
        self._owns = owns
        self._every_house = every_house
        self._cache_bytes_max = cache_bytes_max
        self._rejections = Rejections(self.memory, self.unsaved)
        self._ledger = Ledger(self.memory, self._rejections, self.unsaved)

    @property
    def offset(self) -> int | None:
        """Of the last message taken."""
        return None if self.store.row.offset == NONE else self.store.row.offset

    @offset.setter
    def offset(self, offset: int | None) -> None:
        self.store.row.offset = NONE if offset is None else offset

    def take(
        self, payload: bytes, key: bytes | None = None, offset: int | None = None, arrival: int | None = None
    ) -> Refusal | Elsewhere | None:
        """Applies a message, or says why not. `arrival` is in microseconds."""
        self.offset = offset
        if arrival is not None and arrival > self.memory.log.clock:
            self.memory.advance(arrival)
        try:
            change, nanoseconds = read_change(payload)
            old = self.accounts.find(key) if key and isinstance(change, Snapshot) else None
            if old and old.forgotten == renaming.RENAMED:
                renaming.close(self._touch(old), old)
            return self.apply(change, arrival, nanoseconds)
        except Refusal as refusal:
            remains = Remains.of(payload, key)
            if remains.account is not None:
                account = self.open(remains.account)
                if isinstance(account, Elsewhere):
                    return account
                self._rejections.note(self._touch(account), account, remains, refusal, arrival)
                refusal.account = None if remains.may_be_anothers else account.key
            return refusal.with_traceback(None)

    def take_all(self, records: Packed, *, timed: bool = True) -> Iterator[tuple[int, Refusal | Elsewhere | None]]:
        """As `take` on each in order; unless `timed`, they have no arrival.

        It gives the index and outcome of each that is not a plain trade. Only those take long, and to stop after one
        leaves the later records untaken.
        """
        if not records:
            return
        store, table, start = self.store, records.table, address_of(records.data)
        reads, _keys = reading.read_trades(start, len(records.data), table)
        address, index, is_plain = address_of(reads), 0, reads[:, 0].tolist()
        store.change_ids.reserve(taking.CHANGE_ID_WORDS_MAX * len(table))
        while index < len(table):
            if is_plain[index]:
                index = taking.take_trades(store.address, address, table, index, timed)
                if index == len(table):
                    return
            key, value, offset, timestamp_ms = records[index]
            outcome = self.take(value or b"", key, offset, timestamp_ms * 1000 if timed else None)
            if outcome is None and reading.field_of(reads, index, "is_new_json"):
                account = self.accounts[reading.field_of(reads, index, "account")]
                self._house_at[account.house].listings.learn(reading.text_of(reads, index, "instrument"))
            yield index, outcome
            index += 1

    def apply(self, change: Change, arrival: int | None = None, nanoseconds: int = 0) -> Elsewhere | None:
        """Raises Refusal, and unlike `take` does not hold that against the account.

        `nanoseconds` is what `read_change` gives beside the change.
        """
        account = self.open(change.account_id())
        time = microseconds(change.time)
        if arrival is not None and time > arrival + AHEAD_MAX:
            ahead = timedelta(seconds=(time - arrival) // 10**6)
            refusal = Refusal("invalid", f"`time` is {ahead} after the message arrived; the limit is five minutes")
            if isinstance(account, Elsewhere):
                return Elsewhere(account.key, (refusal, time - AHEAD_MAX))
            raise refusal
        if isinstance(account, Elsewhere):
            return account
        house, stamp = self._touch(account), stamp_of(time, nanoseconds)
        if isinstance(change, Trade):
            self._ledger.trade(house, account, change, stamp)
        elif isinstance(change, Snapshot):
            self._ledger.snapshot(house, account, change, stamp)
        else:
            self._ledger.collateral(house, account, change, stamp)
        return None

    def rename(self) -> list[tuple[bytes, bytes]]:
        """Migrates the `misnamed` accounts. Returns the messages that must be sent to their new keys."""
        accounts, self.misnamed = self.misnamed, []
        for account in accounts:
            account.forgotten = renaming.RENAMED
            self.unsaved.forgot.add(account.number)
            self._touch(account).doubt(account, REJECT, None)
        return list(filter(None, map(renaming.notice_of, accounts)))

    def use(self, house: str, version: Version) -> None:
        """Puts a version in force, after a `report`. Unless it is the one last used, `remargin` has work to do."""
        self.house(house).use(version, self.memory.log.last, self._cache_bytes_max)

    @property
    def remargining(self) -> bool:
        return any(house.remargining for house in self.houses.values())

    def remargin(self, positions: int) -> None:
        """Goes on with re-margining, for about so many positions."""
        for house in self.houses.values():
            while house.remargining and positions > 0:
                positions = sorting.sort_on(self.store.address, house.address, positions)
                if house.remargined == len(house.accounts):
                    house.row.remargining = False
                    wanted = (key >> KIND_BITS for key in self.memory.revised_keys(house.address))
                    house.listings.prune(self.memory.log.first, wanted)
                elif positions > 0:
                    account = self.accounts[house.accounts.cells[house.remargined]]
                    house.sort(account)
                    positions -= _HARD_SORT_COST * (sorting.ACCOUNT_COST + account.entry_count)

    def report(self, now: datetime) -> Report:
        """One result for each account and silo that has changed since the last report."""
        report = Report(now, self._partition, self.accounts)
        for house in self.houses.values():
            report.add(house)
        self.store.pending.clear()
        self.store.change_ids.clear()
        return report

    def house(self, name: str) -> House:
        if name not in self.houses:
            self.houses[name] = house = House(name, self.store)
            self._house_at[house.address] = house
            if self._every_house is not None:
                self.use(name, self._every_house)
                house.row.remargining = False
        return self.houses[name]

    def open(self, name: AccountId) -> Account | Elsewhere:
        """The account, which is added if it is new and belongs here."""
        key = name.key()
        if account := self.accounts.find(key):
            return account
        if not self._owns(key):
            return Elsewhere(key)
        house, store = self.house(name.house), self.store
        house.accounts.reserve(1)
        store.accounts.reserve(1)
        store.names.reserve(1, len(key))
        account = self.accounts[holdings.add_account(store.address, house.address, key)]
        account.generation = house.row.generation
        self.unsaved.note_head(account.number)
        return account

    def _touch(self, account: Account) -> House:
        house = self._house_at[account.house]
        if account.generation != house.row.generation:
            house.sort(account)
        account.offset = self.store.row.offset
        return house
