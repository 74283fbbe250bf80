"""Writes a synthetic exchange complex as an expanded positional file."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

import numpy as np
from msgspec.structs import asdict
from numpy.typing import NDArray

from marginstream.formats.span.columns import Text, Whole
from marginstream.formats.span.u2 import records
from marginstream.methods.span.files import (
    RIGHTS,
    STRIKE_DECIMALS,
    Commodity,
    Complex,
    InterSpread,
    Product,
    Series,
    Tier,
)
from marginstream.synthetic.span.contracts import EXTREME_COVER, EXTREME_MULTIPLE, PRICE_DECIMALS, row_ranges

T = TypeVar("T")

_GROUP = "ALL"


def write_u2(path: Path, market: Complex, day: date) -> None:
    exchange = market.products[0].exchange
    members: dict[str, dict[int, list[Series]]] = {commodity.code: {} for commodity in market.commodities}
    for series in market.series:
        members[market.products[series.product].commodity].setdefault(series.product, []).append(series)
    # The coarsest arrays set the risk exponent, and the others get a locator.
    exponents = {code: max(own[0].array_exponent for own in members[code].values()) for code in members}
    with path.open("w", encoding="ascii", newline="\n") as out:
        out.write(
            records.Header.write(
                **header_times(day),
                complex=market.code,
                settlement="S",
                file_id="FC",
                format=records.FORMAT,
                gross_or_net="N",
                cap_option_value=market.cap_option_value,
            )
        )
        for rate in market.conversions:
            out.write(records.Conversion.write(**asdict(rate)))
        out.write(records.Exchange.write(acronym=exchange, code="01"))
        for commodity in market.commodities:
            products = [(market.products[place], own) for place, own in members[commodity.code].items()]
            out.writelines(_products(commodity, products, exponents[commodity.code]))
            out.writelines(_rules(commodity, Decimal(10 ** exponents[commodity.code])))
            out.writelines(_terms(products, exponents[commodity.code]))
        out.writelines(records.Group.write(group=_GROUP, commodity=part) for part in _parts(list(members), 10))
        for priority, spread in enumerate(market.inter_spreads, 1):
            out.writelines(_inter_spread(priority, spread, exchange))
        for series, rows in zip(market.series, row_ranges(market.contracts), strict=True):
            wide = series.array_exponent != exponents[market.products[series.product].commodity]
            out.write(_arrays(market, series, rows, wide))


def header_times(day: date) -> dict[str, str]:
    """Returns the dates and times in the header of a parameter or portfolio file."""
    text = f"{day:%Y%m%d}"
    return {"business_date": text, "business_time": "1700", "creation_date": text, "creation_time": "1745"}


def _parts(items: Sequence[T], size: int) -> list[list[T]]:
    """Splits the items among records that take `size` each. Even no items give one record."""
    return [list(items[first : first + size]) for first in range(0, len(items) or 1, size)]


def _products(commodity: Commodity, products: Sequence[tuple[Product, list[Series]]], exponent: int) -> Iterator[str]:
    for part in _parts(products, records.Products.product.times):
        yield records.Products.write(
            exchange=part[0][0].exchange,
            commodity=commodity.code,
            risk_exponent=exponent,
            currency=commodity.currency,
            option_style="F" if any(product.futures_style for product, _ in products) else "P",
            cap_option_value=commodity.cap_option_value,
            product=[product.code for product, _ in part],
            type=[product.type for product, _ in part],
            array_locator=[f"{exponent - own[0].array_exponent}+" for _, own in part],
        )


def _tier_fields(tiers: Sequence[Tier]) -> dict[str, object]:
    return {
        "tier": [tier.number for tier in tiers],
        "first_month": [tier.first for tier in tiers],
        "last_month": [tier.last for tier in tiers],
    }


def _rules(commodity: Commodity, unit: Decimal) -> Iterator[str]:
    code = commodity.code
    kinds = {"22": commodity.scan_tiers, "23": commodity.inter_tiers, "30": commodity.short_option_tiers}
    if not commodity.scan_tiers or not commodity.inter_tiers:
        kinds = {"10": kinds["22"], "20": kinds["23"], "30": kinds["30"]}
    for method, tiers in [entry for entry in kinds.items() if entry[1]] or [("01", ())]:
        for part in _parts(tiers, records.ScanTiers.tier.times):
            yield records.ScanTiers.write(
                commodity=code,
                method=method,
                tier_count=len(tiers),
                price_risk=commodity.price_risk.value,
                short_option_rate=[tier.rate / unit or None for tier in part],
                **_tier_fields(part),
            )
    for part in _parts(commodity.intra_tiers, records.IntraTiers.tier.times):
        ratios = list(commodity.initial_ratios)
        yield records.IntraTiers.write(commodity=code, method="10", initial_ratio=ratios, **_tier_fields(part))
    for priority, spread in enumerate(commodity.intra_spreads, 1):
        legs = spread.legs
        shared = {"commodity": code, "priority": priority, "rate": spread.rate / unit}
        shared |= {"ratio": [leg.ratio for leg in legs], "side": [leg.side for leg in legs]}
        if legs[0].period:
            yield records.PeriodSpread.write(month=[int(leg.period[2:]) for leg in legs], **shared)
        else:
            numbers, tier = list(range(1, len(legs) + 1)), [leg.tier for leg in legs]
            yield records.TierSpread.write(method="10", leg_count=len(legs), leg_number=numbers, tier=tier, **shared)
    for deliveries in _parts(list(enumerate(commodity.deliveries, 1)), records.Charges.month.times):
        yield records.Charges.write(
            commodity=code,
            method="10" if deliveries else "01",
            month_count=len(commodity.deliveries) or None,
            month_number=[number for number, _ in deliveries],
            month=[delivery.period for _, delivery in deliveries],
            spread_rate=[delivery.spread_rate / unit for _, delivery in deliveries],
            outright_rate=[delivery.outright_rate / unit for _, delivery in deliveries],
            short_option_rate=commodity.short_option_rate / unit,
            maintenance_factor=list(commodity.maintenance_factors),
            short_option_method="1" if commodity.short_option_greater_side else "2",
        )


def _name(product: Product, series: Series) -> dict[str, object]:
    return {
        "exchange": product.exchange,
        "product": product.code,
        "type": product.type,
        "futures_period": series.futures_period,
        "option_period": None if product.type == "FUT" else series.period,
    }


def _terms(products: Sequence[tuple[Product, list[Series]]], exponent: int) -> Iterator[str]:
    for product, own in products:
        yield records.Pricing.write(
            exchange=product.exchange,
            product=product.code,
            type=product.type,
            product_name=f"SYNTHETIC {product.code}",
            price_locator=f"{PRICE_DECIMALS:03}",
            strike_locator=f"{product.strike_locator:03}",
            value_factor=own[0].value_factor,
            quantity_per_contract=1,
            currency=product.currency,
            quotation="STD",
        )
        # The range of a product with finer arrays needs an exponent of its own.
        shift = exponent - max(own[0].array_exponent, 0)
        for series in own:
            yield records.SeriesTerms.write(
                **_name(product, series),
                scan_range=series.scan_range and series.scan_range.scaleb(shift - exponent),
                extreme_multiple=EXTREME_MULTIPLE,
                extreme_cover=EXTREME_COVER,
                delta_scale=series.delta_scale,
                range_exponent=f"{shift:02}-" if shift else None,
            )


def _inter_spread(priority: int, spread: InterSpread, exchange: str) -> Iterator[str]:
    unit = Decimal(100) if spread.flat else Decimal("0.01")
    target = spread.target
    scanning = target and {
        "target_exchange": exchange,
        "target_required": target.required,
        "target": target.commodity,
        "target_ratio": target.ratio,
        "legs_min": spread.legs_min,
    }
    for legs in _parts(spread.legs, records.InterSpread.commodity.times):
        yield records.InterSpread.write(
            group=_GROUP,
            priority=priority,
            rate=spread.rate / unit,
            exchange=[exchange] * len(legs),
            required=[None if leg.required else "N" for leg in legs],
            commodity=[leg.commodity for leg in legs],
            ratio=[leg.ratio for leg in legs],
            side=[leg.side for leg in legs],
            method="04" if target else "20" if any(leg.tier for leg in spread.legs) else "01",
            credit_method="F" if spread.flat else None,
            tier=[leg.tier for leg in legs],
            stage="S" if spread.is_super else None,
            rates_by_leg="Y" if legs[0].rate else None,
            leg_rate=[leg.rate and leg.rate / unit for leg in legs],
            **scanning or {},
        )


def _arrays(market: Complex, series: Series, rows: slice, wide: bool) -> str:
    """Returns the two risk array lines of each contract of a series. They are filled in a column at a time."""
    product, contracts = market.products[series.product], market.contracts
    first: type[records.FirstHalf] = records.WideFirstHalf if wide else records.FirstHalf
    second: type[records.SecondHalf] = records.WideSecondHalf if wide else records.SecondHalf
    heads = (
        first.write(**_name(product, series), underlying=product.commodity)[:-1].ljust(first.loss_sign.end) + "\n",
        second.write(**_name(product, series), underlying=product.commodity)[:-1].ljust(second.price_sign.end) + "\n",
    )
    losses = contracts.arrays[rows]
    one, other = (np.tile(np.frombuffer(head.encode(), np.uint8), (len(losses), 1)) for head in heads)
    strikes = contracts.strikes[rows] // 10 ** (STRIKE_DECIMALS - (product.strike_locator or 0))
    for lines in (one, other):
        lines[:, first.right.first - 1] = np.array([ord(right or " ") for right in RIGHTS])[contracts.rights[rows]]
        _fill(lines, first.strike, None, strikes[:, None])
    _fill(one, first.loss, first.loss_sign, losses[:, : first.loss.times])
    _fill(other, second.loss, second.loss_sign, losses[:, first.loss.times :])
    _fill(other, second.delta, second.delta_sign, contracts.deltas[rows, None])
    _fill(other, second.price, second.price_sign, contracts.prices[rows, None])
    return np.hstack([one, other]).tobytes().decode()


def _fill(lines: NDArray[np.uint8], column: Whole, sign: Text | None, numbers: NDArray[np.int64]) -> None:
    """`numbers` has a row for each line, and a column for each place of the field."""
    if np.abs(numbers).max() >= 10**column.width:
        raise ValueError(f"a number does not fit {column.name}")
    shifts = column.every * np.arange(column.times) - 1
    digits = np.abs(numbers)[:, :, None] // 10 ** np.arange(column.width)[::-1] % 10
    lines[:, column.first + shifts[:, None] + np.arange(column.width)] = digits + ord("0")
    if sign:
        lines[:, sign.first + shifts] = np.where(numbers < 0, ord("-"), ord("+"))
