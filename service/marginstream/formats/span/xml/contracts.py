"""Builds products, series and contracts from the exchanges' elements."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from marginstream.errors import Report
from marginstream.formats.span.values import OPTION_TYPES, expiry_date
from marginstream.formats.span.xml import columns, elements
from marginstream.formats.span.xml.columns import ABSENT, DELTA, LINE, PRICE, RATE_ID, RIGHT, STRIKE, WIDTH
from marginstream.formats.span.xml.schema import FIXED_DECIMALS, children
from marginstream.methods.span.files import RIGHTS, SCENARIO_COUNT, Contracts, Product, Series

FamilyKey = tuple[str, int]

_TYPES = [child.attribute for child in children(elements.Exchange).values() if child.element]
_SPLIT = ("SPLIT", "DELTASPLIT")
_IS_CASH = {"CASH": True, "DELIV": False}


class _Draft(NamedTuple):
    """A series with its rows for every rate id, kept until it is known which rate id is margined by."""

    series: Series
    scan_rates: Sequence[elements.ScanRate]
    rows: NDArray[np.int64]


def _outrights(family: elements.Family) -> list[elements.Outright]:
    return [*family.physicals, *family.futures, *family.combinations]


class ContractBuilder:
    """Builds the products, series and contracts of one clearing organisation."""

    def __init__(self, organisation: elements.ClearingOrg, warn: Report) -> None:
        self._organisation = organisation
        self._drafts: list[_Draft] = []
        self.products: list[Product] = []
        # These are the rate ids that each combined commodity has risk arrays for.
        self.rate_ids: dict[str, set[int]] = {commodity.code: set() for commodity in organisation.commodities}

        families = self._families()
        links = self._links()
        self._periods = {
            (*key, contract.id): contract.period
            for key, (_, family) in families.items()
            for contract in _outrights(family)
        }
        unlinked = []
        for key, (kind, family) in families.items():
            if key in links:
                self._add(kind, family, *links[key])
            elif family.series or any(contract.arrays for contract in _outrights(family)):
                unlinked.append(family)
        if first := next(iter(unlinked), None):
            warn(
                f"{first.file}, line {first.line}: no pfLink names the product family {first.code!r}, "
                f"so its contracts are unpriced ({len(unlinked)} such in all)"
            )

    def _families(self) -> dict[FamilyKey, tuple[str, elements.Family]]:
        families = {}
        for exchange in self._organisation.exchanges:
            for kind in _TYPES:
                for family in getattr(exchange, kind):
                    if (exchange.code, family.id) in families:
                        raise family.error("pfId", f"{family.id} is given twice")
                    families[exchange.code, family.id] = kind, family
        return families

    def _links(self) -> dict[FamilyKey, tuple[elements.CombinedCommodity, elements.Link]]:
        links = {}
        for commodity in self._organisation.commodities:
            for link in commodity.links:
                if (link.exchange, link.family_id) in links:
                    raise link.error("pfLink", f"family {link.family_id} is linked twice")
                links[link.exchange, link.family_id] = commodity, link
        return links

    def _add(
        self, kind: str, family: elements.Family, commodity: elements.CombinedCommodity, link: elements.Link
    ) -> None:
        unsupported = ""
        delta_method = link.delta_method or self._organisation.delta_method
        if kind in OPTION_TYPES and family.valuation not in ("EQTY", "FUT"):
            unsupported = f"valueMeth {family.valuation}"
        elif kind in ("OOP", "OOE") and delta_method != "PERIOD":
            unsupported = f"oopDeltaMeth {delta_method}"
        for series, scan_rates, rows in self._family_drafts(kind, family, link):
            if series.delta_scale <= 0 or (series.value_factor or 0) < 0:
                raise family.error(f"{family.code}, sc or cvf", "a factor is not above 0")
            if len(rows):
                self._drafts.append(_Draft(series, scan_rates, rows))
                self.rate_ids[commodity.code].update(rows[:, RATE_ID].tolist())
        self.products.append(
            Product(
                link.exchange,
                family.code,
                kind,
                commodity.code,
                currency=family.currency or "",
                futures_style=kind in OPTION_TYPES and family.valuation == "FUT",
                spot=link.basis_risk,
                split_allocation=kind in ("CMB", "OOC")
                and (link.combination_method or commodity.combination_method) in _SPLIT,
                strike_locator=family.strike_locator,
                strike_alignment=family.strike_alignment,
                unsupported=unsupported,
                is_index=family.quotation == "IDX",
                skipped=family.skipped,
                is_cash_settled=_IS_CASH.get(family.settlement),
            )
        )

    def _family_drafts(self, kind: str, family: elements.Family, link: elements.Link) -> Iterator[_Draft]:
        def series_of(given: elements.Outright | elements.OptionSeries, futures_period: str) -> Series:
            own_scale = given.delta_scale if self._organisation.scale_by_contract else None
            return Series(
                len(self.products),
                given.period,
                futures_period,
                value_factor=(family.value_factor if given.value_factor is None else given.value_factor) or None,
                delta_scale=link.delta_scale if own_scale is None else own_scale,
                expires=expiry_date(given.expires),
            )

        for contract in _outrights(family):
            rows = self._rows(contract.arrays, contract.line, contract.price, 0, 0, None, None)
            yield _Draft(series_of(contract, contract.period), contract.scan_rates, rows)
        for given in family.series:
            if given.options:
                series = series_of(given, self._futures_period(kind, given, link.exchange))
                for own, rows in self._by_own_factors(series, np.concatenate(list(map(self._option, given.options)))):
                    yield _Draft(own, given.scan_rates, rows)

    def _futures_period(self, kind: str, series: elements.OptionSeries, exchange: str) -> str:
        if kind in ("OOP", "OOE"):
            return series.period
        under = series.underlying
        period = under and self._periods.get((under.exchange or exchange, under.family_id, under.contract_id))
        if not period:
            raise series.error("series/undC", "the file does not list the underlying contract")
        return period

    def _option(self, option: elements.Option | elements.OptionRun) -> NDArray[np.int64]:
        if isinstance(option, elements.OptionRun):
            option.rows[:, LINE] += option.line
            return option.rows
        terms = option.price, option.strike, RIGHTS.index(option.right), option.value_factor, option.delta_scale
        return self._rows(option.arrays, option.line, *terms)

    def _rows(self, arrays: Sequence[elements.RiskArray], line: int, *terms: int | None) -> NDArray[np.int64]:
        """Builds a row for each risk array. `terms` are the values of the columns from PRICE to DELTA_SCALE."""
        for array in arrays:
            if len(array.losses) != SCENARIO_COUNT:
                cause = f"it has {len(array.losses)} values, not {SCENARIO_COUNT}"
                raise array.error("ra", cause)
        shared = [*(ABSENT if term is None else term for term in terms), line]
        rows = [[*array.losses, array.delta, array.rate_id, *shared] for array in arrays]
        return np.array(rows, np.int64).reshape(-1, WIDTH)

    def _by_own_factors(self, series: Series, rows: NDArray[np.int64]) -> Iterator[tuple[Series, NDArray[np.int64]]]:
        """Splits a series where some of its options have a value factor or a delta scale of their own."""
        factors = rows[:, columns.VALUE_FACTOR : columns.DELTA_SCALE + 1]
        alike = bool((factors == factors[:1]).all())
        for pair in factors[:1] if alike else np.unique(factors, axis=0):
            value_factor, scale = (
                None if own == ABSENT else Decimal(own) / 10**FIXED_DECIMALS for own in pair.tolist()
            )
            own = series if value_factor is None else replace(series, value_factor=value_factor or None)
            if scale is not None and self._organisation.scale_by_contract:
                own = replace(own, delta_scale=scale)
            yield own, rows if alike else rows[(factors == pair).all(axis=1)]

    def contracts(self, rate_ids: Mapping[str, int]) -> tuple[tuple[Series, ...], Contracts]:
        """Returns the contracts that have an array under their combined commodity's rate id. It can be called once."""
        kept, blocks = [], []
        for series, scan_rates, rows in self._drafts:
            commodity = self.products[series.product].commodity
            rate_id = rate_ids[commodity]
            blocks.append(rows if self.rate_ids[commodity] == {rate_id} else rows[rows[:, RATE_ID] == rate_id])
            ranges = (rate.range for rate in scan_rates if rate.rate_id == rate_id)
            kept.append(replace(series, scan_range=next(ranges, None)))
        if not sum(map(len, blocks)):
            raise self._organisation.error("clearingOrg", "it lists no risk array")
        places = np.repeat(np.arange(len(kept), dtype=np.int32), list(map(len, blocks)))
        table = np.concatenate(blocks)
        del blocks, self._drafts[:]

        unpriced = table[:, PRICE] == ABSENT
        table[unpriced, PRICE] = 0
        arrays, array_exponents = _with_fewest_decimals(table[:, :SCENARIO_COUNT], places, len(kept))
        deltas, delta_exponents = _with_fewest_decimals(table[:, DELTA, None], places, len(kept))
        prices, price_exponents = _with_fewest_decimals(table[:, PRICE, None], places, len(kept))
        prices[unpriced] = ABSENT
        all_series = tuple(
            replace(series, array_exponent=array, delta_exponent=delta, price_exponent=price)
            for series, array, delta, price in zip(kept, array_exponents, delta_exponents, price_exponents, strict=True)
        )
        rights, strikes, lines = table[:, RIGHT].astype(np.int8), table[:, STRIKE].copy(), table[:, LINE]
        return all_series, Contracts(
            places, rights, strikes, arrays, deltas.ravel(), prices.ravel(), lines.astype(np.int32)
        )


def _with_fewest_decimals(
    fixed: NDArray[np.int64], places: NDArray[np.int32], series_count: int
) -> tuple[NDArray[np.int64], list[int]]:
    """Drops the trailing zeros that all of a series' numbers share. Returns the digits and each series' exponent."""
    divisors = np.full(series_count, 10**FIXED_DECIMALS)
    np.gcd.at(divisors, places, np.gcd.reduce(fixed, axis=1, initial=10**FIXED_DECIMALS))
    zeros = (divisors[:, None] % 10 ** np.arange(1, FIXED_DECIMALS + 1) == 0).sum(axis=1)
    return fixed // (10**zeros)[places, None], (zeros - FIXED_DECIMALS).tolist()
