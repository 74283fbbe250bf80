"""Finds a contract's row from its description, and the reverse. A file is too large for an object per contract."""

from bisect import bisect_left
from decimal import Decimal
from functools import lru_cache

import numpy as np

from marginstream.errors import InputError
from marginstream.messages import Contract
from marginstream.methods.span.files import RIGHTS, STRIKE_DECIMALS, Complex


class ContractIndex:
    def __init__(self, source: Complex, file_name: str) -> None:
        self._source = source
        # (product, type, period) leads to (exchange, futures period), and that to the number of the expiry.
        self._expiries: dict[tuple[str, str, str], dict[tuple[str, str], int]] = {}
        numbers = []
        for number, series in enumerate(source.series):
            product = source.products[series.product]
            expiries = self._expiries.setdefault((product.code, product.type, series.period), {})
            numbers.append(expiries.setdefault((product.exchange, series.futures_period), number))
        contracts = source.contracts
        # A chain is the contracts of one expiry and right.
        chains = np.array(numbers, np.int64)[contracts.series] * len(RIGHTS) + contracts.rights
        order = np.lexsort((contracts.strikes, chains))
        chains, strikes = chains[order], np.asarray(contracts.strikes)[order]
        for place in np.flatnonzero((chains[1:] == chains[:-1]) & (strikes[1:] == strikes[:-1]))[:1]:
            row = int(order[place + 1])
            line = None if contracts.lines is None else int(contracts.lines[row])
            raise InputError(f"{self.name(row)} has two risk arrays", file_name, line)
        # Indexing a memoryview gives a plain int, several times faster than numpy gives its own.
        self._rows = order.astype(np.int32).data
        self._strikes = strikes.data
        self._starts = np.searchsorted(chains, np.arange(len(numbers) * len(RIGHTS) + 1)).data

    def matches(self, contract: Contract) -> list[int]:
        product, kind, period, right, strike_text, wanted_period, wanted_exchange, _ = contract
        expiries, strike = self._expiries.get((product, kind, period)), _scaled_strike(strike_text)
        rows: list[int] = []
        if expiries is None or strike is None or right not in RIGHTS or (right and not strike_text):
            return rows
        for (exchange, futures_period), number in expiries.items():
            if wanted_exchange in ("", exchange) and wanted_period in ("", futures_period):
                chain = number * len(RIGHTS) + RIGHTS.index(right)
                end = self._starts[chain + 1]
                place = bisect_left(self._strikes, strike, self._starts[chain], end)
                if place < end and self._strikes[place] == strike:
                    rows.append(self._rows[place])
        return rows

    def contract(self, row: int) -> Contract:
        contracts = self._source.contracts
        series = self._source.series[contracts.series[row]]
        product = self._source.products[series.product]
        right = RIGHTS[contracts.rights[row]]
        strike = format(Decimal(f"{contracts.strikes[row]}e-{STRIKE_DECIMALS}"), "f").rstrip("0").rstrip(".")
        return Contract(
            product.code,
            product.type,
            series.period,
            right,
            strike if right or strike != "0" else "",
            series.futures_period if right or series.futures_period != series.period else "",
            product.exchange,
        )

    def name(self, row: int) -> str:
        contract = self.contract(row)
        return " ".join(filter(None, (contract.exchange, *contract[:5])))


@lru_cache(maxsize=16_384)
def _scaled_strike(text: str) -> int | None:
    """Returns the strike as `Contracts` stores it, or None if it has more decimals than a listed strike can."""
    whole, _, decimals = text.partition(".")
    return int(whole + decimals.ljust(STRIKE_DECIMALS, "0")) if len(decimals) <= STRIKE_DECIMALS else None
