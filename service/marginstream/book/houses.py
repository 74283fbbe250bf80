"""One clearing house's accounts, sorted into the silos of its parameter set, and the results that they are owed."""

import numpy as np
from numpy.typing import NDArray

from marginstream.book.accounts import Account, Holding, listings_held
from marginstream.book.listings import Listings
from marginstream.book.store import holdings, sorting
from marginstream.book.store.layout import KIND_BITS, KIND_MASK, NONE, PARAMETERS, UNPRICED_SILO, HouseRow
from marginstream.book.store.store import Store
from marginstream.book.store.tables import Table, allocate
from marginstream.methods import NOT_CACHED, Calculator, Kind, Version


class House:
    def __init__(self, name: str, store: Store) -> None:
        self.name = name
        self.store = store
        self.listings = Listings(store)
        # Their numbers.
        self.accounts = Table()
        self.owed = Table()
        self.watched = Table()
        self.row, self.address = allocate(
            HouseRow,
            accounts=self.accounts.address,
            owed=self.owed.address,
            watched=self.watched.address,
            silos=self.listings.silos.address,
            rows=self.listings.rows.address,
            spellings=self.listings.plain_json.address,
        )
        self.version: Version | None = None
        self.calculator: Calculator | None = None
        # The name and offset of the version last used, which outlive the process.
        self.used: tuple[str, int | None] | None = None
        # Accounts that may have become resolved or unresolved, with the cause and the trade.
        self.in_doubt: dict[int, tuple[Account, int, str | None]] = {}
        # The unresolved accounts' counts of unpriced instruments.
        self.unpriced: dict[int, int] = {}
        self._set_silos = np.zeros(0, np.int64)

    @property
    def remargining(self) -> bool:
        return bool(self.row.remargining)

    @property
    def remargined(self) -> int:
        return self.row.remargined

    @property
    def failed_count(self) -> int:
        return self.row.failed_count

    def use(self, version: Version, segment: int, cache_bytes_max: int) -> None:
        assert not self.owed, "results are owed under the set in force"
        self.version = version
        self.calculator = version.parameters.calculator(cache_bytes_max)
        self.listings.use(version.parameters, segment)
        self.row.generation += 1
        self.row.remargining |= self.used != (version.name, version.offset)
        self.row.remargined = 0
        self.used = (version.name, version.offset)
        self._set_silos = np.zeros(0, np.int64)

    def set_silos(self) -> NDArray[np.int64]:
        """For each of the store's silos, its number in the set in force, or NONE."""
        names = self.store.silos.values
        if len(self._set_silos) != len(names) and self.version is not None:
            numbers = {silo: number for number, silo in enumerate(self.version.parameters.silos)}
            self._set_silos = np.array([numbers.get(silo, NONE) for silo in names], np.int64)
        return self._set_silos

    def sort(self, account: Account) -> None:
        """Puts an account's positions in the silos of the set in force. It is owed results if that set is new to it."""
        merged = [(now, lots) for key, lots in account.positions().items() if (now := self.current_key(key)) != key]
        while not sorting.try_sort(self.store.address, account.number):
            self.make_room(account)
        for key, quantity in merged:
            self.move(account, key, quantity, PARAMETERS)
        if self.remargining:
            if account.reason is not None or self.unpriced_holding(account):
                self.doubt(account, PARAMETERS, None)
        elif account.reason is not None:
            self.unpriced[account.number] = len(self.unpriced_of(account))
        elif self.unpriced_of(account):
            # Restored under the same files, but by a release that reads them differently.
            self.doubt(account, PARAMETERS, None)

    def current_key(self, key: int) -> int:
        return self.listings.current(key >> KIND_BITS) << KIND_BITS | key & KIND_MASK

    def quantity(self, account: Account, key: int) -> int:
        return holdings.held(self.store.address, account.number, key)

    def holds(self, account: Account, listing: int) -> bool:
        return any(self.quantity(account, listing << KIND_BITS | kind) for kind in Kind)

    def unpriced_holding(self, account: Account) -> Holding | None:
        return next((holding for holding in account.holdings() if holding.silo_number == UNPRICED_SILO), None)

    def unpriced_of(self, account: Account) -> dict[int, None]:
        holding = self.unpriced_holding(account)
        return listings_held(holding.positions()) if holding else {}

    def move(self, account: Account, key: int, quantity: int, cause: int, trade_id: str | None = None) -> None:
        """Adds to one position of a sorted account. The key is a current one."""
        if not quantity:
            return
        change_id = self.store.change_id(trade_id)
        while not holdings.try_move(self.store.address, account.number, key, quantity, cause, change_id):
            self.make_room(account)
        if self.listings.silos.cells[key >> KIND_BITS] == UNPRICED_SILO:
            self.doubt(account, cause, trade_id)

    def owe(
        self, account: Account, cause: int, trade_id: str | None = None, *, silo: str | None = None, again: bool = True
    ) -> None:
        """In one silo, or in all that it holds. One that is owed already takes this cause only if `again`."""
        number = NONE if silo is None else self.store.silo_number(silo)
        change_id = self.store.change_id(trade_id)
        while not holdings.try_owe(self.store.address, account.number, number, cause, change_id, again):
            self.make_room(account)

    def doubt(self, account: Account, cause: int, trade_id: str | None) -> None:
        self.in_doubt[account.number] = (account, cause, trade_id)

    def watch(self, account: Account) -> None:
        if account.collateral is not None and not account.is_watched:
            account.is_watched = True
            self.watched.append(account.number)

    def release(self, holding: Holding) -> None:
        if holding.slot != NOT_CACHED and self.calculator is not None:
            self.calculator.release(holding.slot)
            holding.slot, holding.pending = NOT_CACHED, NONE

    def make_room(self, account: Account) -> None:
        self.store.make_room(account.entry_count)
        self.owed.reserve(self.store.row.silo_count)
        self.watched.reserve(1)
