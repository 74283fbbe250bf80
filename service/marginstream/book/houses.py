"""One clearing house's accounts, sorted into the silos of its parameter set, and the results that they are owed."""

from marginstream.book.accounts import KIND_BITS, KIND_MASK, Account, Holding, listings_held
from marginstream.book.listings import Listings
from marginstream.book.unsaved import Unsaved
from marginstream.messages import UNRESOLVED
from marginstream.methods import NOT_KEPT, Calculator, Kind, Version


class House:
    def __init__(self, name: str, unsaved: Unsaved) -> None:
        self.name = name
        self.listings = Listings()
        self.accounts: list[Account] = []
        self.version: Version | None = None
        self.calculator: Calculator | None = None
        self.generation = 0
        # The name and offset of the version last used, which outlive the process.
        self.used: tuple[str, int | None] | None = None
        # The accounts from `remargined` on may still have their last results from an earlier version.
        self.remargining = False
        self.remargined = 0
        self.owed: list[tuple[Account, Holding]] = []
        self.owes_in: set[str] = set()
        # Accounts that may have become resolved or unresolved, with the cause and the trade.
        self.in_doubt: dict[int, tuple[Account, str, str | None]] = {}
        # Accounts with collateral that may have crossed a threshold.
        self.watched: dict[int, Account] = {}
        # The unresolved accounts' counts of unpriced instruments.
        self.unpriced: dict[int, int] = {}
        self.failed_count = 0
        self._unsaved = unsaved
        # One object for each key, shared by all accounts: a cache miss costs as much as ten calls.
        self._keys: dict[int, int] = {}

    def use(self, version: Version, segment: int, kept_bytes_max: int) -> None:
        assert not self.owed, "results are owed under the set in force"
        self.version = version
        self.calculator = version.parameters.calculator(kept_bytes_max)
        self.listings.use(version.parameters, segment)
        self.generation += 1
        self.remargining |= self.used != (version.name, version.offset)
        self.remargined = 0
        self.used = (version.name, version.offset)

    def sort(self, account: Account) -> None:
        """Puts an account's positions in the silos of the set in force. It is owed results if that set is new to it."""
        account.generation, account.instrument_count = self.generation, None
        holdings, silos = account.holdings, self.listings.silos
        strays: list[tuple[int, int]] = []
        for holding in holdings.values():
            holding.slot, holding.before, holding.multiplier, holding.due = NOT_KEPT, None, None, None
            silo, positions = holding.silo, holding.positions
            for key in [key for key in positions if silos[key >> KIND_BITS] != silo]:
                if self.current_key(key) != key or silos[key >> KIND_BITS] != silo:
                    strays.append((key, positions.pop(key)))
        for key, quantity in strays:
            if (current := self.current_key(key)) == key:
                self._holding(account, key).positions[key] = quantity
        for key, quantity in strays:
            if (current := self.current_key(key)) != key:
                account.entry_count -= 1
                self._unsaved.positions += (account.number, key, 0)
                self.move(account, current, quantity, "parameters", None)
        if UNRESOLVED in holdings and not holdings[UNRESOLVED].positions:
            del holdings[UNRESOLVED]
        if self.remargining:
            account.offset = None
            self.owe_all(account, "parameters", None)
            if account.reason is not None or UNRESOLVED in holdings:
                self.doubt(account, "parameters", None)
        elif account.reason is not None:
            self.unpriced[account.number] = len(self.unpriced_of(account))
        elif self.unpriced_of(account):
            # Restored under the same files, but by a release that reads them differently.
            self.doubt(account, "parameters", None)

    def current_key(self, key: int) -> int:
        return self.listings.current(key >> KIND_BITS) << KIND_BITS | key & KIND_MASK

    def holds(self, account: Account, listing: int) -> bool:
        holding = account.holdings.get(self.listings.silos[listing] or UNRESOLVED)
        return holding is not None and any(listing << KIND_BITS | kind in holding.positions for kind in Kind)

    def unpriced_of(self, account: Account) -> dict[int, None]:
        holding = account.holdings.get(UNRESOLVED)
        return listings_held(holding.positions) if holding else {}

    def move(self, account: Account, key: int, quantity: int, cause: str, change_id: str | None) -> None:
        """Adds to one position of a sorted account."""
        if not quantity:
            return
        holding = account.holdings.get(self.listings.silos[key >> KIND_BITS] or "") or self._holding(account, key)
        positions = holding.positions
        before = positions.get(key, 0)
        after = before + quantity
        if before and after:
            positions[key] = after
        elif after:
            positions[self._keys.setdefault(key, key)] = after
            account.entry_count += 1
            account.instrument_count = None
        else:
            del positions[key]
            account.entry_count -= 1
            account.instrument_count = None
        if holding.before is not None:
            holding.before.setdefault(key, before)
        self._unsaved.positions += (account.number, key, after)
        if holding.silo == UNRESOLVED:
            self.doubt(account, cause, change_id)
        else:
            self.owe(account, holding, cause, change_id)

    def owe(self, account: Account, holding: Holding, cause: str, change_id: str | None) -> None:
        if holding.cause is None:
            self.owed.append((account, holding))
            self.owes_in.add(holding.silo)
            if account.collateral is not None:
                self.watched[account.number] = account
        holding.cause = cause
        if change_id is not None:
            holding.change_id = change_id

    def owe_all(self, account: Account, cause: str, change_id: str | None) -> None:
        for holding in account.holdings.values():
            if holding.silo != UNRESOLVED:
                self.owe(account, holding, cause, change_id)

    def doubt(self, account: Account, cause: str, change_id: str | None) -> None:
        self.in_doubt[account.number] = (account, cause, change_id)

    def release(self, holding: Holding) -> None:
        if holding.slot != NOT_KEPT and self.calculator is not None:
            self.calculator.release(holding.slot)
            holding.slot, holding.before = NOT_KEPT, None

    def close(self, account: Account, holding: Holding) -> None:
        self.release(holding)
        del account.holdings[holding.silo]
        self._unsaved.heads.add(account.number)

    def _holding(self, account: Account, key: int) -> Holding:
        silo = self.listings.silos[key >> KIND_BITS]
        assert silo is not None
        if silo not in account.holdings:
            account.holdings[silo] = Holding(silo, {})
            self._unsaved.heads.add(account.number)
        return account.holdings[silo]
