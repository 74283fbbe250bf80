"""Builds one parameter set from SPAN files, with a silo for each exchange complex."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import accumulate

import numpy as np

from marginstream.errors import InputError
from marginstream.messages import UNRESOLVED, Contract, SpanDetail
from marginstream.methods.interface import (
    AMBIGUOUS,
    DEFAULT_TERMS,
    UNKNOWN,
    Entry,
    Listing,
    Margin,
    Maturity,
    Range,
    Terms,
)
from marginstream.methods.skipped_records import IGNORE_OPTION
from marginstream.methods.span.bounds.silo import SiloBounds
from marginstream.methods.span.calculator import CommodityMargin, SpanCalculator, Workspaces
from marginstream.methods.span.files import NO_PRICE, Product, SpanFile
from marginstream.methods.span.gaps import WHOLE_OPTION, Gaps
from marginstream.methods.span.index import ContractIndex
from marginstream.methods.span.span_2 import MOVED_OPTION, NOT_MOVED_OPTION
from marginstream.methods.span.tables.silo import Silo

_NOTHING = SpanDetail(0, 0, 0, 0, 0, 0, 0, 0)
_OPTIONS = ("currency", IGNORE_OPTION, MOVED_OPTION, NOT_MOVED_OPTION, WHOLE_OPTION)


class SpanSet:
    method_name = "span"

    def __init__(self, files: Sequence[SpanFile], options: Mapping[str, str]) -> None:
        named = sorted(((each, file.name) for file in files for each in file.complexes), key=lambda pair: pair[0].code)
        self.business_date = files[0].business_date
        self.silos = tuple(each.code for each, _ in named)
        *self._first_rows, self.instrument_count = accumulate(
            (len(each.contracts.series) for each, _ in named), initial=0
        )
        self._indexes = [ContractIndex(each, name) for each, name in named]
        self._silos = [
            Silo(
                each,
                number,
                self._first_rows[number],
                options.get("currency"),
                Gaps(each, name, self.business_date, options),
            )
            for number, (each, name) in enumerate(named)
        ]
        self._workspaces = Workspaces(self._silos)
        self._periods: dict[str, dict[str, list[int]]] = {}
        self._products: dict[tuple[str, str], list[Product]] = {}
        for each, _ in named:
            for product in each.products:
                self._products.setdefault((product.code, product.type), []).append(product)

    @cached_property
    def _codes(self) -> set[str]:
        return {code for code, _ in self._products}

    def find(self, instrument: str | Contract) -> int:
        # A SPAN file gives its contracts no codes.
        if isinstance(instrument, str):
            return UNKNOWN
        found = UNKNOWN
        for silo, index in enumerate(self._indexes):
            if instrument.code in ("", self.silos[silo]):
                for row in index.matches(instrument):
                    found = self._first_rows[silo] + row if found == UNKNOWN else AMBIGUOUS
        return found

    def contract(self, row: int) -> Contract:
        silo = self.silo_of(row)
        contract = self._indexes[silo].contract(row - self._first_rows[silo])
        if len(self.silos) > 1 and self.find(contract) != row:
            return contract._replace(code=self.silos[silo])
        return contract

    def silo_of(self, row: int) -> int:
        return bisect_right(self._first_rows, row) - 1

    def listing(self, row: int) -> Listing:
        silo = self.silo_of(row)
        source, own_row = self._silos[silo].source, row - self._first_rows[silo]
        series = source.series[source.contracts.series[own_row]]
        product, price = source.products[series.product], int(source.contracts.prices[own_row])
        return Listing(
            self.contract(row).description(),
            _underlying_of(source.code, product),
            None if price == NO_PRICE else price * Fraction(10) ** series.price_exponent,
            Fraction(series.value_factor) if series.value_factor else None,
            product.currency or self._currencies.get((silo, product.commodity), ""),
            bool(source.contracts.rights[own_row]) and not product.futures_style,
        )

    def futures_of(self, underlying: str) -> Sequence[int]:
        return self._futures.get(underlying, ())

    def periods_of(self, product: str) -> Mapping[str, Sequence[int]]:
        if product not in self._codes:
            return {}
        if product not in self._periods:
            periods: dict[str, list[int]] = {}
            for silo in self._silos:
                source = silo.source
                is_own = np.array([source.products[one.product].code == product for one in source.series], np.bool_)
                rows = is_own[source.contracts.series].nonzero()[0]
                for row, series in zip(rows.tolist(), source.contracts.series[rows].tolist(), strict=True):
                    periods.setdefault(source.series[series].period, []).append(silo.first_row + row)
            self._periods[product] = periods
        return self._periods[product]

    def maturity(self, contract: Contract) -> Maturity:
        if (row := self.find(contract)) < 0:
            return Maturity()
        silo = self._silos[self.silo_of(row)]
        series = silo.source.series[silo.source.contracts.series[row - silo.first_row]]
        return Maturity(series.expires, silo.source.products[series.product].is_cash_settled)

    @cached_property
    def underlyings(self) -> Mapping[str, Sequence[str]]:
        products: dict[str, set[str]] = {}
        for silo in self._silos:
            source = silo.source
            product_of_row = np.array([series.product for series in source.series], np.int64)[source.contracts.series]
            for number, row in zip(*np.unique(product_of_row, return_index=True), strict=True):
                underlying = self.listing(silo.first_row + int(row)).underlying
                products.setdefault(underlying, set()).add(source.products[number].code)
        return {name: sorted(codes) for name, codes in sorted(products.items())}

    @cached_property
    def _currencies(self) -> dict[tuple[int, str], str]:
        """The currency of each combined commodity, by its silo and code."""
        silos = enumerate(self._silos)
        return {(number, each.code): each.currency for number, silo in silos for each in silo.source.commodities}

    @cached_property
    def _futures(self) -> dict[str, list[int]]:
        futures: dict[str, list[int]] = {}
        for silo in self._silos:
            source = silo.source
            rows = (source.contracts.rights == 0).nonzero()[0]
            for row, series in zip(rows.tolist(), source.contracts.series[rows].tolist(), strict=True):
                underlying = _underlying_of(source.code, source.products[source.series[series].product])
                futures.setdefault(underlying, []).append(silo.first_row + row)
        return futures

    def flat(self, terms: Terms) -> Margin:
        return Margin(terms.currency or self._silos[0].currency, 0, span=_NOTHING)

    def above_corners(
        self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range], terms: Terms, on_risk: bool = True
    ) -> int:
        return self._bounds[silo].above(entries, ranges, None, terms)

    def above_apart(
        self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range], apart: Sequence[Range], terms: Terms
    ) -> int:
        return self._bounds[silo].above(entries, ranges, apart, terms)

    def rows_that_jump(self, silo: int, entries: Sequence[Entry], ranges: Sequence[Range]) -> set[int]:
        return self._bounds[silo].rows_that_jump(entries, ranges)

    @cached_property
    def _bounds(self) -> list[SiloBounds]:
        return [SiloBounds(silo) for silo in self._silos]

    def calculator(self, cache_bytes_max: int) -> SpanCalculator:
        return SpanCalculator(self._silos, self._indexes, self._workspaces, cache_bytes_max)

    def tables(self, silo: int) -> Silo:
        return self._silos[silo]

    def products(self, code: str, type: str) -> Sequence[Product]:
        """Returns the product as each exchange that has it lists it."""
        return self._products.get((code, type), ())

    def by_commodity(self, silo: int, entries: Sequence[Entry], terms: Terms = DEFAULT_TERMS) -> list[CommodityMargin]:
        """Returns each combined commodity's margin, in order of code. A portfolio that fails gives an empty list."""
        return self.calculator(0).by_commodity(silo, entries, terms)


def _underlying_of(silo: str, product: Product) -> str:
    name = f"{silo} {product.commodity or product.code}"
    # A combination's price is a difference between prices, so it must neither follow the futures nor lead them.
    return f"{name} {product.code}" if product.type in ("CMB", "OOC") else name


def build(files: Sequence[SpanFile], options: Mapping[str, str]) -> SpanSet:
    if unknown := sorted(set(options) - set(_OPTIONS)):
        raise InputError(f"SPAN has no option {unknown[0]!r}; it has {', '.join(_OPTIONS)}")
    currency = options.get("currency")
    if currency is not None and not re.fullmatch("[A-Z]{3}", currency):
        raise InputError(f"the option `currency` takes three capital letters, such as USD, not {currency!r}")
    if options.get(WHOLE_OPTION, "no") not in ("yes", "no"):
        raise InputError(f"the option `{WHOLE_OPTION}` is yes or no, not {options[WHOLE_OPTION]!r}")
    if not files:
        raise InputError("there is no SPAN risk parameter file")
    holders: dict[str, str] = {}
    for file in files:
        _check(file, files[0], holders)
    return SpanSet(files, options)


def _check(file: SpanFile, first: SpanFile, holders: dict[str, str]) -> None:
    """Refuses a file that cannot be used. `holders` collects the name of the file that holds each complex."""
    if file.business_date != first.business_date:
        raise InputError(f"it is for {file.business_date}, but {first.name} is for {first.business_date}", file.name)
    if not any(len(each.contracts.series) for each in file.complexes):
        raise InputError("it has no risk arrays", file.name)
    for each in file.complexes:
        if each.code in ("", UNRESOLVED):
            raise InputError(f"an exchange complex cannot be named {each.code!r}", file.name)
        if each.code in holders:
            raise InputError(f"the exchange complex {each.code} is also in {holders[each.code]}", file.name)
        holders[each.code] = file.name
        if not each.commodities:
            raise InputError(f"the exchange complex {each.code} has no combined commodities", file.name)
        [(code, count)] = Counter(commodity.code for commodity in each.commodities).most_common(1)
        if count > 1:
            raise InputError(f"the combined commodity {code} is defined twice", file.name)
        for commodity in each.commodities:
            if not commodity.currency:
                raise InputError(f"the combined commodity {commodity.code} has no currency", file.name)
