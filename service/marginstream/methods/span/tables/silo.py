"""Builds all the kernel's tables for one exchange complex."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginstream.messages.money import decimals_of
from marginstream.methods.span.currencies import exchange_rates
from marginstream.methods.span.files import ONE, Complex
from marginstream.methods.span.gaps import Gaps
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.tables.families import families_of
from marginstream.methods.span.tables.periods import Placed, period_records, place_commodities
from marginstream.methods.span.tables.series import series_table
from marginstream.methods.span.tables.spreads import SpreadTables
from marginstream.methods.span.tables.units import scaled

# This stands for every currency that the complex does not name. It has no rates.
_OTHER_CURRENCY = ""


class Silo:
    def __init__(self, source: Complex, number: int, first_row: int, currency: str | None, gaps: Gaps) -> None:
        self.source = source
        self.gaps = gaps
        self.first_row = first_row
        counts = Counter(commodity.currency for commodity in source.commodities)
        self.currency = currency or max(sorted(counts), key=counts.__getitem__)
        named = {self.currency, _OTHER_CURRENCY, *counts, *(product.currency for product in source.products)}
        named.update(code for each in source.conversions for code in (each.source, each.target))
        self.currencies = sorted(named)
        self._currency_places = places = {code: place for place, code in enumerate(self.currencies)}

        rates = exchange_rates(source.conversions, self.currencies)
        rate_table = np.zeros((len(places), len(places)), np.complex128)
        for (origin, target), rate in rates.items():
            rate_table[places[origin], places[target]] = scaled(rate)
        commodities = place_commodities(source)
        names = sorted({series.futures_period for series in source.series})
        ranks = {period: rank for rank, period in enumerate(names)}
        periods = [each for placed in commodities.values() for each in period_records(placed, ranks, places, rates)]
        spreads = SpreadTables(commodities, source.inter_spreads, len(periods))
        families = families_of(commodities, source.inter_spreads)
        self.family_count = len(set(families.values()))
        series, self.series_faults = series_table(source, commodities, families, spreads.commodity_faults)
        self.spread_faults = spreads.spread_faults

        contracts = source.contracts
        self.rows = r.Rows(
            series_of=_contiguous(contracts.series, np.int32),
            rights=_contiguous(contracts.rights, np.int8),
            arrays=_contiguous(contracts.arrays, np.int64),
            deltas=_contiguous(contracts.deltas, np.int64),
            prices=_contiguous(contracts.prices, np.int64),
            series=series,
        )
        commodity_records = [_commodity(each, places, spreads.one_sided, gaps) for each in commodities.values()]
        self.rules = r.Rules(
            silo=number,
            first_row=first_row,
            currency=places[self.currency],
            cap_value=source.cap_option_value,
            periods=np.array(periods, r.Period.dtype),
            commodities=np.array(commodity_records, r.Commodity.dtype),
            rates=rate_table,
            minor_units=np.array([10.0 ** decimals_of(code) for code in self.currencies]),
            **spreads.arrays(),
        )

    def currency_place(self, currency: str) -> int:
        return self._currency_places.get(currency, self._currency_places[_OTHER_CURRENCY])


def _contiguous(array: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    return np.require(array, dtype, ["C", "A"])


def _commodity(placed: Placed, currencies: Mapping[str, int], one_sided: set[str], gaps: Gaps) -> tuple[Any, ...]:
    commodity = placed.commodity
    return (
        placed.first_period,
        currencies[commodity.currency],
        commodity.price_risk,
        commodity.short_option_greater_side,
        commodity.cap_option_value,
        commodity.code in one_sided,
        gaps.of(commodity.code),
        scaled(ONE, placed.units.loss),
        scaled(commodity.basis_rate, placed.units.delta),
        [scaled(getattr(commodity.maintenance_factors, name) or ONE) for name in r.ACCOUNT_TYPES],
        [scaled(getattr(commodity.initial_ratios, name) or ONE) for name in r.ACCOUNT_TYPES],
    )
