"""Hands holdings to the margin method, many in one batch."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from marginstream.book.accounts import Account, Holding
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.positions import KIND_BITS, KIND_MASK, split_key
from marginstream.methods import DEFAULT_TERMS, NOT_CACHED, Batch, Entry, Figures, Margin, margin_from_scratch

Holdings = Sequence[tuple[Account, Holding]]
# For some portfolios: each one's count of entries, and then all entries' keys, and quantities before and after.
_Entries = tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.int64], NDArray[np.int64]]


class Margining:
    """Margins holdings under the version that a clearing house has in force."""

    def __init__(self, house: ClearingHouse) -> None:
        assert house.version is not None
        assert house.calculator is not None
        self._house = house
        self._parameters = house.version.parameters
        self._calculator = house.calculator
        self._silo_numbers = {silo: number for number, silo in enumerate(self._parameters.silos)}

    def figures(self, holdings: Holdings) -> Iterator[tuple[Holdings, Figures]]:
        """Yields the holdings in groups, each with its amounts."""
        uncached, cached, delisted = [], [], []
        cache_from = self._calculator.cache_from
        for pair in holdings:
            _, holding = pair
            if holding.slot != NOT_CACHED:
                cached.append(pair)
            elif holding.silo not in self._silo_numbers:
                delisted.append(pair)
            else:
                uncached.append(pair)
                # Only trading earns a slot, since most accounts that are re-margined then stay as they are.
                if holding.count >= cache_from and holding.cause == "trade":
                    holding.slot = self._calculator.new_slot(self._silo_numbers[holding.silo], holding.count)
                    holding.changed_from = None if holding.slot == NOT_CACHED else {}
        if uncached:
            yield uncached, self._calculate(uncached, self._all_positions(uncached))
        if cached:
            yield cached, self._calculate(cached, self._changed_positions(cached))
        if delisted:
            # The set has no such silo, so the holding is empty, and its last result is a 0.
            flat = [self._parameters.flat(account.terms) for account, _ in delisted]
            yield delisted, Figures.of(self._calculator.detail, flat)

    def _all_positions(self, holdings: Holdings) -> _Entries:
        counts, keys, quantities = self._house.columns.gather([holding for _, holding in holdings])
        return counts, keys, np.zeros_like(quantities), quantities

    def _changed_positions(self, holdings: Holdings) -> _Entries:
        counts, keys, before, after = [], list[int](), list[int](), list[int]()
        for _, holding in holdings:
            changed_from, holding.changed_from = holding.changed_from or {}, {}
            counts.append(len(changed_from))
            for key, quantity in changed_from.items():
                keys.append(key)
                before.append(quantity)
                after.append(self._house.columns.quantity(holding, key))
        return np.array(counts), np.array(keys, np.int32), np.array(before, np.int64), np.array(after, np.int64)

    def _calculate(self, holdings: Holdings, entries: _Entries) -> Figures:
        counts, keys, before, after = entries
        silo_numbers = self._silo_numbers
        batch = Batch(
            silos=np.array([silo_numbers[holding.silo] for _, holding in holdings], np.int32),
            slots=np.array([holding.slot for _, holding in holdings], np.int32),
            starts=np.concatenate(([0], counts.cumsum())),
            rows=np.frombuffer(self._house.instruments.rows, np.int32)[keys >> KIND_BITS],
            kinds=(keys & KIND_MASK).astype(np.int8),
            before=before,
            after=after,
            terms={at: account.terms for at, (account, _) in enumerate(holdings) if account.terms is not DEFAULT_TERMS},
            whole=lambda at: self._entries(holdings[at][1]),
        )
        try:
            return self._calculator.figures(batch)
        except Exception:
            # One portfolio that trips a bug in the method must not stop the others, or the partition.
            return Figures.of(self._calculator.detail, [self._alone(*pair) for pair in holdings])

    def _alone(self, account: Account, holding: Holding) -> Margin:
        self._house.release_slot(holding)
        try:
            portfolio = self._silo_numbers[holding.silo], self._entries(holding)
            return margin_from_scratch(self._parameters, [portfolio], account.terms)[0]
        except Exception as error:
            currency = self._parameters.flat(account.terms).currency
            return Margin(currency, None, status="failed", reason=f"a fault in marginstream: {error!r}"[:500])

    def _entries(self, holding: Holding) -> list[Entry]:
        entries = []
        for key, quantity in self._house.columns.read(holding).items():
            instrument, kind = split_key(key)
            entries.append(Entry(self._house.instruments.rows[instrument], kind, quantity))
        return entries
