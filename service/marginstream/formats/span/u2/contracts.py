"""Builds products, series and contracts from the risk arrays and the records 2, B, P and R."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from marginstream.errors import InputError
from marginstream.formats.span.alignment import align
from marginstream.formats.span.u2.arrays import Mask, Rows, SeriesKey, Wholes
from marginstream.formats.span.u2.index import Index, ProductKey
from marginstream.formats.span.u2.records import DELTA_DECIMALS, VALUE_FACTOR_DECIMALS, Pricing, SeriesTerms
from marginstream.formats.span.values import NO_PERIOD, OPTION_TYPES
from marginstream.methods.span.files import NO_PRICE, ONE, STRIKE_DECIMALS, Contracts, Product, Series


class ContractBuilder:
    """Builds the `products`, `series` and `contracts` of one exchange complex."""

    def __init__(self, index: Index, keys: Sequence[SeriesKey], rows: Rows) -> None:
        self._index = index
        self._name = index.header.file
        self._rows = rows
        self.products: list[Product] = []
        self._places: dict[ProductKey, int] = {}
        # These three lists are indexed like `products`.
        self._array_exponents: list[int] = []
        self._pricings: list[Pricing | None] = []
        self._value_factors: list[Decimal | None] = []

        numbers, firsts, places = np.unique(rows.series, return_index=True, return_inverse=True)
        lines = rows.lines[firsts].tolist()
        series = [self._series(keys[number], line) for number, line in zip(numbers.tolist(), lines, strict=True)]
        products = np.array([own.product for own in series])[places]
        is_option = np.array([product.type in OPTION_TYPES for product in self.products])[products]
        self._refuse_any(is_option != (rows.rights > 0), "right", "an option needs C or P, and no other contract may")
        prices, exponents = self._prices(products)
        series = [
            replace(own, price_exponent=exponent)
            for own, exponent in zip(series, exponents[firsts].tolist(), strict=True)
        ]
        self._split_by_own_factors(series, places, is_option)
        self.series = tuple(series)
        self.contracts = Contracts(
            places.astype(np.int32),
            rows.rights.astype(np.int8),
            self._strikes(products, is_option),
            rows.losses,
            rows.deltas,
            prices,
            rows.lines.astype(np.int32),
        )

    def _product(self, key: ProductKey, line: int) -> int:
        if key in self._places:
            return self._places[key]
        kind = key[2]
        link = self._index.link(key)
        pricing = self._index.pricings.get(key)
        if link is None:
            raise InputError(f"no record 2 lists {' '.join(key)}", self._name, line, "product")
        if pricing is None and kind in OPTION_TYPES:
            raise InputError(
                f"no record P says how to read the strikes of {' '.join(key)}", self._name, line, "product"
            )
        unsupported, futures_style = link.unsupported, False
        if pricing and kind in OPTION_TYPES:
            if pricing.valuation not in ("", "EQTY", "FUT"):
                unsupported = f"valuation method {pricing.valuation}"
            futures_style = pricing.valuation == "FUT" if pricing.valuation else link.futures_style
        self.products.append(
            Product(
                *key,
                link.commodity.code,
                currency=pricing.currency if pricing else "",
                futures_style=futures_style,
                spot=key[1] in link.commodity.spot_products(),
                split_allocation=kind in ("CMB", "OOC"),
                strike_locator=pricing.strike_locator if pricing else None,
                strike_alignment=pricing.strike_alignment if pricing else "",
                unsupported=unsupported,
                is_index=pricing is not None and pricing.quotation == "IDX",
            )
        )
        self._array_exponents.append(link.array_exponent)
        self._pricings.append(pricing)
        self._value_factors.append(_value_factor(pricing))
        return self._places.setdefault(key, len(self._places))

    def _series(self, key: SeriesKey, line: int) -> Series:
        place = self._product(key[:3], line)
        futures_period = key.futures_period or NO_PERIOD
        period = futures_period
        if key.type in OPTION_TYPES:
            if not key.option_period:
                raise InputError("an option needs one", self._name, line, "option period")
            period = key.option_period
            if futures_period.startswith(NO_PERIOD):
                futures_period = period
        terms = self._index.series_terms(key)
        scan_range = None
        if terms and terms.range_quotation != "P" and SeriesTerms.scan_range.raw(terms).strip():
            exponent = self._index.commodities[self.products[place].commodity].first.risk_exponent
            scan_range = terms.scan_range.scaleb(exponent + terms.range_exponent)
        return Series(
            place,
            period,
            futures_period,
            array_exponent=self._array_exponents[place],
            delta_exponent=-DELTA_DECIMALS,
            value_factor=_value_factor(terms) or self._value_factors[place],
            delta_scale=(terms and terms.delta_scale) or ONE,
            scan_range=scan_range,
        )

    def _split_by_own_factors(self, series: list[Series], places: Wholes, is_option: Mask) -> None:
        """Moves each option that has a value factor of its own into a copy of its series with that factor."""
        own = np.flatnonzero(is_option & (self._rows.value_factors[:, 0] > 0))
        added: dict[tuple[int, int, int], int] = {}
        for row, place, (digits, exponent) in zip(
            own.tolist(), places[own].tolist(), self._rows.value_factors[own].tolist(), strict=True
        ):
            if (place, digits, exponent) not in added:
                added[place, digits, exponent] = len(series)
                factor = Decimal(digits).scaleb(exponent - VALUE_FACTOR_DECIMALS)
                series.append(replace(series[place], value_factor=factor))
            places[row] = added[place, digits, exponent]

    def _aligned(self, products: Wholes, digits: Wholes, chosen: Mask, strikes: bool) -> tuple[Wholes, Wholes]:
        """Returns the digits and exponent of each chosen strike or price, as its product's record P aligns it."""
        field = "strike" if strikes else "price"
        alignments: dict[tuple[int, str], list[int]] = {}
        for place, pricing in enumerate(self._pricings):
            if pricing and strikes:
                alignments.setdefault((pricing.strike_locator, pricing.strike_alignment), []).append(place)
            elif pricing:
                alignments.setdefault((pricing.price_locator, pricing.price_alignment), []).append(place)
        numbers, exponents = np.zeros_like(digits), np.zeros_like(digits)
        for alignment, places in alignments.items():
            alike = np.isin(products, places)
            rows = alike & chosen
            if not rows.any():
                continue
            try:
                numbers[rows], exponents[alike], valid = align(digits[rows], *alignment)
            except ValueError as error:
                pricing = self._pricings[products[np.argmax(rows)]]
                raise InputError(str(error), self._name, pricing and pricing.line, f"{field} alignment") from None
            rows[rows] = ~valid
            self._refuse_any(rows, field, f"the array's {field} cannot be read under alignment code {alignment[1]!r}")
        return numbers, exponents

    def _prices(self, products: Wholes) -> tuple[Wholes, Wholes]:
        priced = (self._rows.prices >= 0) & np.array([pricing is not None for pricing in self._pricings])[products]
        digits, exponents = self._aligned(products, self._rows.prices, priced, strikes=False)
        return np.where(priced, digits * self._rows.price_signs, NO_PRICE), exponents

    def _strikes(self, products: Wholes, is_option: Mask) -> Wholes:
        digits, exponents = self._aligned(products, self._rows.strikes, is_option, strikes=True)
        exponents += STRIKE_DECIMALS
        unfit = is_option & ((exponents < 0) | (digits * 10.0**exponents >= 1e18))
        self._refuse_any(unfit, "strike", "a strike may have 9 digits on each side of the point at most")
        strikes: Wholes = digits * 10 ** np.where(is_option, exponents, 0) * self._rows.strike_signs
        return strikes

    def _refuse_any(self, bad: Mask, field: str, cause: str) -> None:
        if bad.any():
            raise InputError(cause, self._name, int(self._rows.lines[np.argmax(bad)]), field)


def _value_factor(record: Pricing | SeriesTerms | None) -> Decimal | None:
    return record.value_factor.scaleb(record.value_factor_exponent) if record and record.value_factor else None
