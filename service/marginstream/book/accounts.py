"""An account and its holdings as objects. What a plain trade touches is in the store; the rest is here."""

from array import array
from collections.abc import Iterator
from decimal import Decimal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from marginstream.book.facts import Corrections, Posted, Rejection, Revised, stamp_of, time_of
from marginstream.book.store.layout import KIND_BITS, KIND_MASK, NAMED_SHIFT, NONE, AccountRow, HoldingRow
from marginstream.book.store.store import Store
from marginstream.book.store.tables import Cell, width_of
from marginstream.book.store.texts import text_in
from marginstream.book.store.trades import trade_hash
from marginstream.messages import AccountId
from marginstream.methods import DEFAULT_TERMS, Kind, Terms

_ACCOUNT_WIDTH, _HOLDING_WIDTH = width_of(AccountRow), width_of(HoldingRow)
_ENTRY_COUNT = Cell(AccountRow, "entry_count")


def listings_held(positions: dict[int, int]) -> dict[int, None]:
    """The listings that have a quantity, in order; an account-type mark alone is no position."""
    return {key >> KIND_BITS: None for key in positions if key & KIND_MASK < Kind.AS_MEMBER}


class Holding(Struct, gc=False):
    """A HoldingRow, until it is closed."""

    cells: "array[int]"
    at: int
    index: int
    store: Store

    account = Cell(HoldingRow, "account")
    silo_number = Cell(HoldingRow, "silo")
    next = Cell(HoldingRow, "next")
    block = Cell(HoldingRow, "block")
    used = Cell(HoldingRow, "used")
    count = Cell(HoldingRow, "count")
    slot = Cell(HoldingRow, "slot")
    pending = Cell(HoldingRow, "pending")
    failed = Cell(HoldingRow, "failed")
    multiplier = Cell(HoldingRow, "multiplier")
    due = Cell(HoldingRow, "due")
    due_unit = Cell(HoldingRow, "due_unit")
    due_complete = Cell(HoldingRow, "due_complete")

    @property
    def silo(self) -> str:
        return self.store.silos.values[self.silo_number]

    def positions(self) -> dict[int, int]:
        block = self.block
        entries = iter(self.store.blocks.cells[block : block + 2 * self.used])
        positions = dict(zip(entries, entries, strict=True))
        positions.pop(NONE, None)
        return positions


def holding_at(store: Store, index: int) -> Holding:
    return Holding(store.holdings.cells, index * _HOLDING_WIDTH, index, store)


class Rare(Struct, gc=False):
    """What few accounts have, or no kernel reads. The collector does not look at it, so a cycle would leak."""

    terms: Terms = DEFAULT_TERMS
    collateral: Posted | None = None
    # The thresholds whose last alert was `up`.
    raised: tuple[Decimal, ...] = ()
    # An id that goes into either of these must be given to `name_trade`.
    revised: dict[str, Revised] | None = None
    rejections: dict[str, Rejection] | None = None
    orphans: dict[str, None] | None = None
    # Why its last results said that it is unresolved.
    reason: str | None = None
    cutoff_nanoseconds: int = 0
    corrections: Corrections | None = None


_USUAL = Rare()


class Account(Struct, gc=False):
    """An AccountRow and its Rare. It holds nothing itself, so any number may stand for one account."""

    cells: "array[int]"
    at: int
    number: int
    store: Store
    rares: dict[int, Rare]

    house = Cell(AccountRow, "house")
    generation = Cell(AccountRow, "generation")
    entry_count = _ENTRY_COUNT
    instrument_count = Cell(AccountRow, "instrument_count")
    cutoff = Cell(AccountRow, "cutoff")
    snapshot_revision = Cell(AccountRow, "snapshot_revision")
    forgotten = Cell(AccountRow, "forgotten")
    newest = Cell(AccountRow, "newest")
    offset = Cell(AccountRow, "offset")
    is_watched = Cell(AccountRow, "is_watched")
    calm_unit = Cell(AccountRow, "calm_unit")
    calm_from = Cell(AccountRow, "calm_from")
    calm_to = Cell(AccountRow, "calm_to")
    _first_holding = Cell(AccountRow, "first_holding")
    _key = Cell(AccountRow, "key")
    _named = Cell(AccountRow, "named")
    _terms = Cell(AccountRow, "terms")
    _unresolved = Cell(AccountRow, "unresolved")
    _has_collateral = Cell(AccountRow, "has_collateral")

    @property
    def key(self) -> bytes:
        return text_in(self.store.names.texts, self._key)

    @property
    def id(self) -> AccountId:
        return AccountId.split(self.key.decode())

    def rare(self) -> Rare:
        """To be changed."""
        return self.rares.get(self.number) or self.rares.setdefault(self.number, Rare())

    @property
    def cutoff_stamp(self) -> int:
        """Of its snapshot. `cutoff` is the same to the nearest microsecond."""
        return stamp_of(self.cutoff, self.rares.get(self.number, _USUAL).cutoff_nanoseconds)

    @cutoff_stamp.setter
    def cutoff_stamp(self, stamp: int) -> None:
        self.cutoff, nanoseconds = time_of(stamp)
        if nanoseconds or self.number in self.rares:
            self.rare().cutoff_nanoseconds = nanoseconds

    @property
    def corrections(self) -> Corrections | None:
        return self.rares.get(self.number, _USUAL).corrections

    @property
    def terms(self) -> Terms:
        return self.rares.get(self.number, _USUAL).terms

    @terms.setter
    def terms(self, terms: Terms) -> None:
        self._terms = self.store.terms.number(terms)
        self.rare().terms = self.store.terms.values[self._terms]

    @property
    def collateral(self) -> Posted | None:
        return self.rares.get(self.number, _USUAL).collateral

    @collateral.setter
    def collateral(self, posted: Posted) -> None:
        self.rare().collateral, self._has_collateral, self.calm_unit = posted, True, NONE

    @property
    def reason(self) -> str | None:
        return self.rares.get(self.number, _USUAL).reason

    @reason.setter
    def reason(self, reason: str | None) -> None:
        self.rare().reason, self._unresolved = reason, reason is not None

    @property
    def raised(self) -> tuple[Decimal, ...]:
        return self.rares.get(self.number, _USUAL).raised

    @property
    def revised(self) -> dict[str, Revised] | None:
        return self.rares.get(self.number, _USUAL).revised

    @property
    def rejections(self) -> dict[str, Rejection] | None:
        return self.rares.get(self.number, _USUAL).rejections

    @property
    def orphans(self) -> dict[str, None] | None:
        return self.rares.get(self.number, _USUAL).orphans

    @property
    def covered(self) -> int | None:
        """The offset up to which its results cover the input."""
        offset = self.store.row.offset if self.offset == NONE else self.offset
        return None if offset == NONE else offset

    def name_trade(self, trade_id: str) -> None:
        """Keeps the kernel from taking a trade of this id for a plain one."""
        hashed, named = trade_hash(self.key, trade_id.encode()), self.store.named
        bit = -(1 << 63) if hashed & 63 == 63 else 1 << (hashed & 63)
        if not named:
            named.fill(2**32 >> NAMED_SHIFT, 0)
        named.cells[hashed >> NAMED_SHIFT] |= bit
        self._named |= bit

    def drop_spent_names(self) -> None:
        if not self.revised and not self.rejections:
            self._named = 0

    def holdings(self) -> list[Holding]:
        found, index = [], self._first_holding
        while index != NONE:
            found.append(holding := holding_at(self.store, index))
            index = holding.next
        return found

    def positions(self) -> dict[int, int]:
        positions: dict[int, int] = {}
        for holding in self.holdings():
            positions |= holding.positions()
        return positions


class Accounts:
    """By number."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.rares: dict[int, Rare] = {}

    def __len__(self) -> int:
        return len(self._store.accounts)

    def __getitem__(self, number: int) -> Account:
        if not 0 <= number < self._store.accounts.head.count:
            raise IndexError(number)
        return Account(self._store.accounts.cells, number * _ACCOUNT_WIDTH, number, self._store, self.rares)

    def __iter__(self) -> Iterator[Account]:
        return map(self.__getitem__, range(len(self)))

    def find(self, key: bytes) -> Account | None:
        number = self._store.names.find(key)
        return None if number == NONE else self[number]

    def column(self, field: str) -> NDArray[np.int64]:
        """A copy of one field of every account's AccountRow."""
        return self._store.accounts.rows()[:, Cell(AccountRow, field).column].copy()

    def entry_counts(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        counts: NDArray[np.int64] = self._store.accounts.rows()[numbers, _ENTRY_COUNT.column]
        return counts
