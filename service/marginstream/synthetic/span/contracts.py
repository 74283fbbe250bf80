"""Lists synthetic SPAN contracts and gives them their risk arrays, options by Black-76."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.span.files import ONE, STRIKE_DECIMALS, Contracts, Product, Series
from marginstream.synthetic.var.contracts import Floats, black76

PRICE_DECIMALS = 2
DELTA_DECIMALS = 4
EXTREME_MULTIPLE = 3
EXTREME_COVER = Decimal("0.33")

# For each scenario, these give the moves in price and in volatility, in scan ranges, and the share of loss that counts.
_MOVES = np.array([*np.repeat([0, 1, -1, 2, -2, 3, -3], 2) / 3, EXTREME_MULTIPLE, -EXTREME_MULTIPLE])
_VOLATILITY_MOVES = np.array([1, -1] * 7 + [0, 0])
_WEIGHTS = np.array([1] * 14 + [float(EXTREME_COVER)] * 2)
_VOLATILITY_RANGE = 0.2


class Terms(NamedTuple):
    """What a product's contracts are valued from."""

    price: float
    # The price scan range, as a share of the price.
    scan_range: float
    volatility: float
    value_factor: int
    array_exponent: int
    delta_scale: Decimal = ONE


class MarketBuilder:
    """Collects the products, series and contracts of a market as they are added."""

    def __init__(self) -> None:
        self.products: list[Product] = []
        self.series: list[Series] = []
        self._blocks: list[tuple[NDArray[np.int64], ...]] = []

    def add_futures(self, product: Product, terms: Terms, periods: Sequence[str]) -> None:
        self.products.append(product)
        for place, period in enumerate(periods):
            # Later months move a little less, so that a calendar spread has some scan risk.
            own = terms._replace(scan_range=terms.scan_range * (1 - place / 100))
            gains = own.price * own.scan_range * _MOVES[None, :]
            self._add(own, period, period, np.zeros(1), np.zeros(1), gains, np.ones(1), np.full(1, own.price))

    def add_options(
        self, product: Product, terms: Terms, expiries: Sequence[tuple[str, str, int]], strike_count: int
    ) -> None:
        """Each expiry is a period, its underlying period and its days to run."""
        self.products.append(product)
        step = max(round(terms.price * 0.6 / strike_count * 2), 1) / 2
        strikes = np.repeat(step * (round(terms.price / step) + np.arange(strike_count) - strike_count // 2), 2)
        rights = np.tile([1, 2], strike_count)
        signs = (3.0 - 2 * rights)[:, None]
        forwards = terms.price * (1 + terms.scan_range * np.r_[0, _MOVES])
        volatilities = terms.volatility * (1 + _VOLATILITY_RANGE * np.r_[0, _VOLATILITY_MOVES])
        for period, futures_period, days in expiries:
            values, deltas = black76(forwards, strikes[:, None], volatilities * math.sqrt(days / 365), signs)
            gains = values[:, 1:] - values[:, :1]
            self._add(terms, period, futures_period, rights, strikes, gains, deltas[:, 0], values[:, 0])

    def _add(
        self,
        terms: Terms,
        period: str,
        futures_period: str,
        rights: NDArray[np.generic],
        strikes: Floats,
        gains: Floats,
        deltas: Floats,
        prices: Floats,
    ) -> None:
        per_point = terms.value_factor / 10.0**terms.array_exponent
        whole = max(terms.array_exponent, 0)
        scan_range = round(terms.price * terms.scan_range * terms.value_factor / 10**whole) * 10**whole
        columns = (
            np.full(len(rights), len(self.series)),
            rights,
            strikes * 10**STRIKE_DECIMALS,
            -gains * _WEIGHTS * per_point,
            deltas * 10**DELTA_DECIMALS,
            np.maximum(prices * 10**PRICE_DECIMALS, 1),
        )
        self._blocks.append(tuple(np.rint(column).astype(np.int64) for column in columns))
        self.series.append(
            Series(
                len(self.products) - 1,
                period,
                futures_period,
                terms.array_exponent,
                -DELTA_DECIMALS,
                -PRICE_DECIMALS,
                Decimal(terms.value_factor),
                terms.delta_scale,
                Decimal(scan_range),
            )
        )

    def contracts(self) -> Contracts:
        """Returns all the contracts, in the order of their series."""
        series, rights, strikes, arrays, deltas, prices = map(np.concatenate, zip(*self._blocks, strict=True))
        return Contracts(series.astype(np.int32), rights.astype(np.int8), strikes, arrays, deltas, prices)


def row_ranges(contracts: Contracts) -> list[slice]:
    """Returns the rows that each series occupies."""
    ends = np.cumsum(np.bincount(contracts.series)).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
