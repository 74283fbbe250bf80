"""Builds the kernel's table of series, and says why any series cannot be margined."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.span.files import NO_PRICE, ONE, ZERO, Complex, Product, Series
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.tables.periods import Placed
from marginstream.methods.span.tables.units import scaled

# A double is exact for whole numbers under _FACTOR_MAX, and a double-double for 2 ** 17 terms under _TERM_MAX.
_FACTOR_MAX = 2.0**53
_TERM_MAX = 2.0**86
_BLANK = (0, 0, -1, 1.0, 1.0, 1.0, 0j, 0, False, False, False)


def series_table(
    source: Complex, commodities: Mapping[str, Placed], families: Mapping[str, int], commodity_faults: Mapping[str, str]
) -> tuple[NDArray[Any], dict[int, str]]:
    """Returns the table, and the reason for each series whose holders will fail."""
    contracts = source.contracts
    has_options = np.bincount(contracts.series[contracts.rights != 0], minlength=len(source.series)).tolist()
    records: list[tuple[Any, ...]] = []
    faults = {}
    for number, series in enumerate(source.series):
        product = source.products[series.product]
        placed = commodities.get(product.commodity)
        if placed is None:
            faults[number] = "is in no combined commodity"
        elif fault := placed.commodity.unsupported or commodity_faults.get(product.commodity):
            faults[number] = f"is in {product.commodity}, which uses {fault}; that is not supported"
        elif fault := series.unsupported or product.unsupported:
            faults[number] = f"uses {fault}; that is not supported"
        elif series.delta_scale <= 0:
            faults[number] = f"has a delta scaling factor of {series.delta_scale}"
        elif has_options[number] and not product.futures_style and (series.value_factor or 0) <= 0:
            faults[number] = "has no contract value factor"
        if placed is None or number in faults:
            records.append(_BLANK)
        else:
            records.append(_record(series, product, placed, families[product.commodity]))
    table = np.array(records, r.Series.dtype)
    table["quantity_max"] = np.where(table["quantity_max"] < 0, -1, _quantity_limits(source, table))
    return table, faults


def _record(series: Series, product: Product, placed: Placed, family: int) -> tuple[Any, ...]:
    units = placed.units
    period = placed.period_number(series.futures_period)
    return (
        period,
        placed.foreign_number(product.currency) if product.currency in placed.foreign_currencies else period,
        0,
        scaled(ONE, series.array_exponent - units.loss).real,
        scaled(series.delta_scale, series.delta_exponent - units.delta).real,
        scaled(max(ONE, series.delta_scale), -units.short).real,
        scaled(series.value_factor or ZERO, series.price_exponent - units.value),
        family,
        product.futures_style,
        product.spot and placed.commodity.basis_rate != 0,
        product.split_allocation,
    )


def _quantity_limits(source: Complex, table: NDArray[Any]) -> NDArray[np.int64]:
    """Returns the most lots of each series for which the kernel's sums stay exact."""
    contracts = source.contracts

    def peaks(sizes: NDArray[np.float64]) -> NDArray[np.float64]:
        by_series = np.ones(len(table))
        np.maximum.at(by_series, contracts.series, sizes)
        return by_series

    arrays = contracts.arrays
    loss = peaks(np.maximum(arrays.max(axis=1).astype(float), -arrays.min(axis=1).astype(float)))
    delta = peaks(np.abs(contracts.deltas.astype(float)))
    valued = (contracts.rights != 0) & (contracts.prices != NO_PRICE)
    price = peaks(np.abs(np.where(valued, contracts.prices, 0).astype(float)))
    loss_units, delta_units, short_units = table["loss_units"], table["delta_units"], table["short_units"]
    term = np.max([loss * loss_units, delta * delta_units, short_units, price * abs(table["value_units"])], axis=0)
    exact = np.max([loss, delta, price, delta_units, short_units], axis=0) < _FACTOR_MAX
    limits: NDArray[np.int64] = (exact * np.minimum((_FACTOR_MAX - 1) / loss_units, _TERM_MAX / term)).astype(np.int64)
    return limits
