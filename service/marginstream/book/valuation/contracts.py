"""Numbers the contracts of one parameter set that are held or quoted, and lays them out for the mark kernel.

A set may list a million contracts, so each is given its *slot* only when it is first needed.
"""

import math
from typing import NamedTuple

import numpy as np

from marginstream.book.records import Pricing
from marginstream.book.valuation.mark_kernel import CONTRACT, UNDERLYING
from marginstream.messages import Contract, Instrument
from marginstream.messages.limits import PRICE_MAX
from marginstream.messages.money import BILLION, to_billionths
from marginstream.messages.times import NEVER
from marginstream.methods import Listing, Version

# The slot of a contract that the set lacks, or gives no price or size for.
NO_SLOT = -1
_SIGNS = {"C": 1.0, "P": -1.0}


class Listed(NamedTuple):
    row: int
    instrument: Instrument
    underlying: int
    pricing: Pricing
    priced_at: int


def _month_of(period: str) -> int:
    return int(period[:4]) * 12 + int(period[4:6]) if len(period) >= 6 and period[:6].isdecimal() else 0


def _has_worth(listing: Listing) -> bool:
    price, size = listing.price, listing.size
    return price is not None and size is not None and abs(price) <= PRICE_MAX and 0 < size <= PRICE_MAX


class ContractTable:
    def __init__(self, version: Version) -> None:
        self.version = version
        # These two are indexed by slot. `rows` has spare rows at its end.
        self.listed: list[Listed] = []
        self.rows = np.zeros(0, CONTRACT)
        self.underlyings = np.zeros(0, UNDERLYING)
        self._slots: dict[int, int] = {}
        self._underlying_numbers: dict[str, int] = {}

    def copy(self) -> "ContractTable":
        table = ContractTable(self.version)
        table.listed, table.rows, table.underlyings = self.listed.copy(), self.rows.copy(), self.underlyings.copy()
        table._slots, table._underlying_numbers = self._slots.copy(), self._underlying_numbers.copy()
        return table

    def slot(self, row: int) -> int:
        """Returns the slot of a row of the parameter set, or NO_SLOT."""
        if row < 0:
            return NO_SLOT
        if row not in self._slots:
            listing = self.version.parameters.listing(row)
            if listing.underlying not in self._underlying_numbers:
                self._add_underlying(listing.underlying)
            if row not in self._slots:
                self._add(row, listing)
        return self._slots[row]

    def _add_underlying(self, name: str) -> None:
        """Adds all its futures, since any of them may be the one that is quoted."""
        parameters, first = self.version.parameters, len(self.listed)
        self._underlying_numbers[name] = len(self.underlyings)
        futures = [(row, parameters.listing(row), parameters.contract(row)) for row in parameters.futures_of(name)]
        futures.sort(key=lambda one: (one[2].type != "FUT", -(one[1].size or 0), one[2].period))
        for row, listing, _ in futures:
            self._add(row, listing)
        self.underlyings = np.append(self.underlyings, np.array([(first, len(self.listed))], UNDERLYING))

    def _add(self, row: int, listing: Listing) -> None:
        slot = self._slots[row] = len(self.listed) if _has_worth(listing) else NO_SLOT
        if slot == NO_SLOT:
            return
        assert listing.price is not None
        assert listing.size is not None
        parameters, underlying = self.version.parameters, self._underlying_numbers[listing.underlying]
        contract, price = parameters.contract(row), to_billionths(listing.price)
        pricing = Pricing(to_billionths(listing.size), price, listing.currency, listing.is_premium_style)
        priced_at = self.version.priced_at.get(parameters.silos[parameters.silo_of(row)], NEVER)
        self.listed.append(Listed(row, listing.instrument, underlying, pricing, priced_at))
        if slot == len(self.rows):
            self.rows = np.concatenate((self.rows, np.zeros(max(64, slot), CONTRACT)))
        sign = _SIGNS.get(contract.right, 0.0)
        self.rows[slot] = (
            underlying,
            price,
            priced_at,
            # This keeps a modelled lot's worth to about one unit of the currency.
            BILLION // 10 ** max(2, math.ceil(math.log10(listing.size))),
            _month_of(contract.period),
            self._future_under(contract, underlying) if sign else NO_SLOT,
            sign,
            float(contract.strike or 0) * BILLION,
            -1.0,
            0.0,
        )

    def _future_under(self, option: Contract, underlying: int) -> int:
        first, end = self.underlyings[underlying].tolist()
        distances = abs(self.rows["month"][first:end] - _month_of(option.underlying_period or option.period))
        return int(first + distances.argmin()) if end > first else NO_SLOT
