"""Builds products, series and contracts from the risk arrays and the records 2, B, P and R."""

from decimal import Decimal

import numpy as np

from marginstream.errors import InputError
from marginstream.formats.span.alignment import align
from marginstream.formats.span.u2.arrays import Mask, Rows, Wholes
from marginstream.formats.span.u2.index import Index, Link, ProductKey
from marginstream.formats.span.u2.records import DELTA_DECIMALS, Pricing, SeriesKey, SeriesTerms
from marginstream.formats.span.values import NO_PERIOD, OPTION_TYPES, expiry_date
from marginstream.methods.span.files import NO_PRICE, ONE, STRIKE_DECIMALS, Contracts, Product, Series


def contracts_of(index: Index) -> tuple[tuple[Product, ...], tuple[Series, ...], Contracts]:
    rows, name, keys = index.arrays.rows(), index.header.file, index.arrays.series
    places: dict[ProductKey, int] = {}
    product_of_row = np.array([places.setdefault(key[:3], len(places)) for key, _ in keys])[rows.series]
    rows_by_product = np.split(np.argsort(product_of_row, kind="stable"), np.cumsum(np.bincount(product_of_row))[:-1])

    products, terms = [], []
    prices, strikes = np.full_like(rows.prices, NO_PRICE), np.zeros_like(rows.strikes)
    for key, own in zip(places, rows_by_product, strict=True):
        link, pricing, line = index.link(key), index.pricings.get(key), int(rows.lines[own[0]])
        if link is None:
            raise InputError(f"no record 2 lists {' '.join(key)}", name, line, "product")
        price_exponent = 0
        if pricing and len(priced := own[rows.prices[own] >= 0]):
            digits, price_exponent = _aligned(pricing, "price", rows.prices[priced], rows.lines[priced])
            prices[priced] = digits * rows.price_signs[priced]
        if key[2] in OPTION_TYPES:
            if pricing is None:
                raise InputError(f"no record P says how to read the strikes of {' '.join(key)}", name, line, "product")
            strikes[own] = _strikes(pricing, rows, own)
        products.append(_product(key, link, pricing))
        terms.append((link, price_exponent))

    series = []
    first_lines = rows.lines[np.unique(rows.series, return_index=True)[1]].tolist()
    for (series_key, own_factor), line in zip(keys, first_lines, strict=True):
        if series_key.type in OPTION_TYPES and not series_key.option_period:
            raise InputError("an option needs one", name, line, "option period")
        place = places[series_key[:3]]
        series.append(_series(index, series_key, own_factor, place, *terms[place]))
    numbers, rights, lines = rows.series.astype(np.int32), rows.rights.astype(np.int8), rows.lines.astype(np.int32)
    return tuple(products), tuple(series), Contracts(numbers, rights, strikes, rows.losses, rows.deltas, prices, lines)


def _product(key: ProductKey, link: Link, pricing: Pricing | None) -> Product:
    valuation = pricing.valuation if pricing and key[2] in OPTION_TYPES else ""
    return Product(
        *key,
        link.commodity.code,
        currency=pricing.currency if pricing else "",
        futures_style=valuation == "FUT" if valuation else link.futures_style and key[2] in OPTION_TYPES,
        spot=key[1] in link.commodity.spot_products(),
        split_allocation=key[2] in ("CMB", "OOC"),
        strike_locator=pricing.strike_locator if pricing else None,
        strike_alignment=pricing.strike_alignment if pricing else "",
        unsupported=link.unsupported if valuation in ("", "EQTY", "FUT") else f"valuation method {valuation}",
        is_index=pricing is not None and pricing.quotation == "IDX",
    )


def _series(
    index: Index, key: SeriesKey, own_factor: Decimal | None, product: int, link: Link, price_exponent: int
) -> Series:
    period = futures_period = key.futures_period or NO_PERIOD
    if key.type in OPTION_TYPES:
        period = key.option_period
        if futures_period.startswith(NO_PERIOD):
            futures_period = period
    terms = index.series_terms(key)
    scan_range = None
    if terms and terms.range_quotation != "P" and SeriesTerms.scan_range.raw(terms).strip():
        scan_range = terms.scan_range.scaleb(link.commodity.first.risk_exponent + terms.range_exponent)
    return Series(
        product,
        period,
        futures_period,
        link.array_exponent,
        -DELTA_DECIMALS,
        price_exponent,
        value_factor=own_factor or _value_factor(terms) or _value_factor(index.pricings.get(key[:3])),
        delta_scale=(terms and terms.delta_scale) or ONE,
        scan_range=scan_range,
        expires=expiry_date(terms.expires) if terms else None,
    )


def _value_factor(record: Pricing | SeriesTerms | None) -> Decimal | None:
    return record.value_factor.scaleb(record.value_factor_exponent) if record and record.value_factor else None


def _aligned(pricing: Pricing, field: str, digits: Wholes, lines: Wholes) -> tuple[Wholes, int]:
    """Returns the digits and the exponent of a product's prices or strikes, as its record P aligns them."""
    locator, code = getattr(pricing, f"{field}_locator"), getattr(pricing, f"{field}_alignment")
    try:
        numbers, exponent, valid = align(digits, locator, code)
    except ValueError as error:
        raise InputError(str(error), pricing.file, pricing.line, f"{field} alignment") from None
    _refuse_any(~valid, f"the array's {field} cannot be read under alignment code {code!r}", pricing, lines, field)
    return numbers, exponent


def _strikes(pricing: Pricing, rows: Rows, own: Wholes) -> Wholes:
    digits, exponent = _aligned(pricing, "strike", rows.strikes[own], rows.lines[own])
    exponent += STRIKE_DECIMALS
    unfit = (digits * 10.0**exponent >= 1e18) | (exponent < 0)
    _refuse_any(
        unfit, "a strike may have 9 digits on each side of the point at most", pricing, rows.lines[own], "strike"
    )
    return digits * np.int64(10**exponent) * rows.strike_signs[own]


def _refuse_any(bad: Mask, cause: str, pricing: Pricing, lines: Wholes, field: str) -> None:
    if bad.any():
        raise InputError(cause, pricing.file, int(lines[np.argmax(bad)]), field)
