"""Binds the spellings that one house's accounts use to contracts, and contracts to the rows of the set in force."""

import contextlib
from collections.abc import Callable, Iterable

import msgspec
from msgspec import Struct

from marginstream.book.store.layout import NONE, UNPRICED_SILO
from marginstream.book.store.store import Store
from marginstream.book.store.tables import Table
from marginstream.book.store.texts import Index
from marginstream.messages import Contract, Identifier, Instrument, encode, identifier_of
from marginstream.methods import UNKNOWN, ParameterSet

_decode_instrument: Callable[[bytes], Instrument] = msgspec.json.Decoder(Instrument).decode
# A description may carry fields that are ignored, and so be written in ways without end.
_JSON_BYTES_MAX = 512
_JSONS_PER_SPELLING_MAX = 4


class Listing(Struct, array_like=True, gc=False):
    """A contract, or until it is first priced, a spelling. Written to the state topic as it is."""

    spellings: list[Identifier]
    contract: Contract | None = None
    merged_into: int | None = None


class Listings:
    """Listings by number. One is looked up in a new set when it is first needed, so a switch takes no time."""

    def __init__(self, store: Store) -> None:
        self.entries: list[Listing | None] = []
        # The store's silo numbers; NONE where not yet looked up in this set.
        self.silos = Table()
        self.rows = Table()
        # Spellings that mean the same to every account.
        self.plain: dict[Instrument, int] = {}
        self.plain_json = Index()
        self.unsaved: set[int] = set()
        self._store = store
        self._parameters: ParameterSet | None = None
        self._used_in_segment: list[int] = []
        self._by_spelling: dict[Identifier, list[int]] = {}
        self._by_terms: dict[tuple[str, ...], list[int]] = {}
        self._by_row: dict[int, int] = {}
        self._free: list[int] = []

    def __len__(self) -> int:
        return len(self.entries) - len(self._free)

    def restore(self, entries: dict[int, Listing], segment: int) -> None:
        count = max(entries, default=-1) + 1
        self.entries = [entries.get(number) for number in range(count)]
        self.silos.fill(count, NONE)
        self.rows.fill(count, UNKNOWN)
        self._used_in_segment = [segment] * count
        self._reindex()

    def use(self, parameters: ParameterSet, segment: int) -> None:
        self._parameters = parameters
        for number in self._looked_up():
            self._used_in_segment[number] = segment
        self.silos.fill(len(self.entries), NONE)
        self.plain = {}
        self.plain_json.clear()
        self._by_row = {}
        for number, listing in enumerate(self.entries):
            if listing is not None and listing.contract is None and parameters.find(listing.spellings[0]) >= 0:
                self.current(number)

    def resolve(self, instrument: Instrument, account_has: Callable[[int], bool]) -> int:
        """The listing that a spelling means to an account: one it was bound to before, if the account has that."""
        spelling = identifier_of(instrument)
        earlier = {self.current(number): None for number in tuple(self._by_spelling.get(spelling, ()))}
        row = self._find(spelling)
        if row >= 0:
            meant: int | None = self._listing_of(row)
        else:
            meant = next((number for number in earlier if self._entry(number).contract is None), None)
            if row == UNKNOWN and isinstance(spelling, Contract):
                earlier |= dict.fromkeys(self._described_by(spelling))
        others = [number for number in earlier if number != meant]
        for number in others:
            if account_has(number):
                return number
        if meant is None:
            meant = self._add(Listing([]), UNKNOWN)
        self._bind(spelling, meant)
        if not others:
            self.plain[instrument] = meant
            self.learn(encode(instrument))
        return meant

    def learn(self, json: bytes) -> None:
        """If it is a plain spelling, the kernel will know it from now on."""
        if len(json) > _JSON_BYTES_MAX or self.plain_json.find(json) != NONE:
            return
        with contextlib.suppress(ValueError, ArithmeticError, KeyError):
            listing = self.plain[_decode_instrument(json)]
            if self.plain_json.count >= _JSONS_PER_SPELLING_MAX * len(self.plain):
                self.plain_json.clear()
            self.plain_json.add(json, listing)

    def current(self, number: int) -> int:
        """The listing that now stands for `number`, with its silo and row up to date."""
        if self.silos.cells[number] != NONE:
            return number
        listing = self._entry(number)
        if listing.merged_into is not None:
            return self.current(listing.merged_into)
        row = self._find(listing.contract or listing.spellings[0])
        if row in self._by_row:
            listing.merged_into = self._by_row[row]
            self.unsaved.add(number)
            for spelling in listing.spellings:
                self._bind(spelling, listing.merged_into)
            return listing.merged_into
        if row >= 0 and listing.contract is None and self._parameters is not None:
            listing.contract = self._parameters.contract(row)
            self._by_terms.setdefault(listing.contract[:5], []).append(number)
            self.unsaved.add(number)
        self._place(number, row)
        return number

    def instrument(self, number: int) -> Instrument:
        """As it was first spelt."""
        listing = self._entry(number)
        spelling = listing.spellings[0] if listing.spellings else listing.contract or ""
        return spelling if isinstance(spelling, str) else spelling.description()

    def prune(self, first_segment: int, wanted: Iterable[int]) -> None:
        """Drops what no one holds or remembers. Every account must have been sorted by the set in force."""
        kept = {*wanted, *self._looked_up()}
        kept.update(n for n, segment in enumerate(self._used_in_segment) if segment >= first_segment)
        for number in list(kept):
            while (listing := self.entries[number]) is not None and listing.merged_into is not None:
                number = listing.merged_into
                kept.add(number)
        dropped = [n for n, listing in enumerate(self.entries) if listing is not None and n not in kept]
        for number in dropped:
            self.entries[number] = None
        if dropped:
            self.unsaved.update(dropped)
            self._reindex()

    def _looked_up(self) -> list[int]:
        numbers: list[int] = (self.silos.rows() != NONE).nonzero()[0].tolist()
        return numbers

    def _entry(self, number: int) -> Listing:
        listing = self.entries[number]
        assert listing is not None
        return listing

    def _bind(self, spelling: Identifier, number: int) -> None:
        if number not in (bound := self._by_spelling.setdefault(spelling, [])):
            bound.append(number)
            self._entry(number).spellings.append(spelling)
            self.unsaved.add(number)

    def _find(self, spelling: Identifier) -> int:
        return UNKNOWN if self._parameters is None else self._parameters.find(spelling)

    def _listing_of(self, row: int) -> int:
        assert self._parameters is not None
        if row not in self._by_row:
            contract = self._parameters.contract(row)
            for number in self._by_terms.get(contract[:5], ()):
                self.current(number)
            if row not in self._by_row:
                self._by_terms.setdefault(contract[:5], []).append(self._add(Listing([], contract), row))
        return self._by_row[row]

    def _described_by(self, description: Contract) -> list[int]:
        """Bound listings that fit, so that an expired contract can be closed under a spelling not used before."""
        return [
            self.current(number)
            for number in self._by_terms.get(description[:5], ())
            if (contract := self._entry(number).contract)
            and all(not a or not b or a == b for a, b in zip(description[5:7], contract[5:7], strict=True))
        ]

    def _add(self, listing: Listing, row: int) -> int:
        if not self._free:
            self._free.append(len(self.entries))
            self.entries.append(None)
            self.silos.append(NONE)
            self.rows.append(UNKNOWN)
            self._used_in_segment.append(-1)
        number = self._free.pop()
        self.entries[number] = listing
        self.unsaved.add(number)
        self._place(number, row)
        return number

    def _place(self, number: int, row: int) -> None:
        self.rows.cells[number] = row
        if row >= 0 and self._parameters is not None:
            self.silos.cells[number] = self._store.silo_number(self._parameters.silos[self._parameters.silo_of(row)])
            self._by_row[row] = number
        else:
            self.silos.cells[number] = UNPRICED_SILO

    def _reindex(self) -> None:
        self._by_spelling, self._by_terms, self._free = {}, {}, []
        for number, listing in enumerate(self.entries):
            if listing is None:
                self._free.append(number)
                continue
            for spelling in listing.spellings:
                self._by_spelling.setdefault(spelling, []).append(number)
            if listing.contract is not None:
                self._by_terms.setdefault(listing.contract[:5], []).append(number)
