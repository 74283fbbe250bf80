"""Margins a batch with one call to the kernel, and finishes the few portfolios that the kernel cannot."""

import threading
from collections.abc import Sequence
from functools import cache, partial
from operator import call

import numpy as np
from msgspec import Struct

from marginstream.messages import Amount, SpanDetail
from marginstream.messages.money import decimals_of
from marginstream.methods.batches import batch_of
from marginstream.methods.interface import (
    DEFAULT_TERMS,
    NOT_CACHED,
    Batch,
    Entry,
    Figures,
    Margin,
    Outcome,
    Terms,
    amount_of,
)
from marginstream.methods.outcomes import figures_from
from marginstream.methods.schedule import Schedule, arrays_of, run_kernel
from marginstream.methods.span.cache import IncrementalCache
from marginstream.methods.span.index import ContractIndex
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.portfolios import margin_portfolios
from marginstream.methods.span.parts import BadQuantity, is_plain, split
from marginstream.methods.span.tables.silo import Silo
from marginstream.native.structs import StructList

_NO_TERMS = np.zeros(0, np.int64)
_NO_REPORT = np.zeros((0, r.REPORT_COLUMNS), np.int64)


class CommodityMargin(Struct, frozen=True, gc=False):
    """One line of a SPAN report, in the combined commodity's own currency."""

    commodity: str
    currency: str
    # The active scenario, counted from 1. It is None with several scanning tiers, or with only naked positions.
    scenario: int | None
    # The risk after the short option minimum, and before account factors and option value.
    risk: Amount
    span: SpanDetail


class Workspaces(threading.local):
    """Gives each thread its own memory to work in. A set's calculators share it, so that making one is cheap."""

    def __init__(self, silos: Sequence[Silo]) -> None:
        self.own = r.Workspace(silos=StructList(r.Work, (r.new_work(silo.rows, silo.rules) for silo in silos)))


class SpanCalculator:
    detail = SpanDetail

    def __init__(
        self, silos: Sequence[Silo], indexes: Sequence[ContractIndex], workspaces: Workspaces, cache_bytes_max: int
    ) -> None:
        self._workspaces = workspaces
        self._silos = silos
        self._indexes = indexes
        self._cache = IncrementalCache(cache_bytes_max)
        # These are the currencies that accounts' terms have named. Place 0 stands for a silo's own currency.
        self._names: list[str | None] = [None]
        self._packers = [cache(partial(_pack_terms, silo, self._names)) for silo in silos]
        self._outcome = cache(partial(_outcome, silos, self._names))

    @property
    def cache_from(self) -> int:
        return self._cache.cache_from

    def new_slot(self, silo: int, entry_count: int) -> int:
        if entry_count < self.cache_from:
            return NOT_CACHED
        tables = self._silos[silo]
        return self._cache.new_slot(min(entry_count, len(tables.rules.periods)) + min(entry_count, tables.family_count))

    def release(self, slot: int) -> None:
        self._cache.release(slot)

    def figures(self, batch: Batch) -> Figures:
        self._cache.grow_for(len(batch.rows))
        figures, codes, fault_count = self._run(batch, _NO_REPORT)
        margins = {}
        for index in np.flatnonzero(codes < 0).tolist() if fault_count else ():
            number, fault = int(batch.silos[index]), -int(codes[index])
            own_terms = batch.terms.get(index, DEFAULT_TERMS)
            if fault > r.NO_SHORT_PRICE:
                currency = own_terms.currency or self._silos[number].currency
                margins[index] = self._failure(number, fault, int(figures[index, 0]), currency)
            else:
                margins[index] = self._margin_whole(number, batch.whole(index), own_terms, int(batch.slots[index]))
        return figures_from(SpanDetail, figures, codes, self._outcome, margins)

    def _run(self, batch: Batch, report: r.Integers) -> tuple[r.Integers, r.Integers, int]:
        """Returns the figures, the codes, and how many of the codes are faults."""
        count, terms = len(batch.silos), _NO_TERMS
        if batch.terms:
            terms, indexes = np.zeros(count, np.int64), np.fromiter(batch.terms, np.int64, len(batch.terms))
            packers = map(self._packers.__getitem__, batch.silos[indexes].tolist())
            terms[indexes] = np.fromiter(map(call, packers, batch.terms.values()), np.int64, len(indexes))
        figures, codes = np.empty((count, r.FIGURE_COUNT), np.int64), np.empty(count, np.int64)
        pool, arrays = self._cache.pool, arrays_of(batch)

        def run(schedule: Schedule, thread: int) -> int:
            return margin_portfolios(self._workspaces.own, pool, arrays, schedule, terms, figures, codes, report)

        return figures, codes, run_kernel(batch, run)

    def by_commodity(self, silo: int, entries: Sequence[Entry], terms: Terms) -> list[CommodityMargin]:
        commodities = self._silos[silo].source.commodities
        report = np.zeros((len(commodities), r.REPORT_COLUMNS), np.int64)
        if self._margin_whole(silo, entries, terms, NOT_CACHED, report).status == "failed":
            return []
        lines = []
        for number in report[:, r.SHOWN].nonzero()[0].tolist():
            commodity, line = commodities[number], report[number].tolist()
            *amounts, risk = (amount_of(count, decimals_of(commodity.currency)) for count in line[: r.RISK + 1])
            scenario = line[r.SCENARIO] or None
            lines.append(CommodityMargin(commodity.code, commodity.currency, scenario, risk, SpanDetail(*amounts)))
        return sorted(lines, key=lambda line: line.commodity)

    def _margin_whole(
        self, number: int, entries: Sequence[Entry], terms: Terms, slot: int, report: r.Integers = _NO_REPORT
    ) -> Margin:
        """Margins one whole portfolio. It sorts the entries, so that of several faults it always names the same."""
        silo = self._silos[number]
        currency = terms.currency or silo.currency
        held = sorted(entry for entry in entries if entry[2])
        if slot != NOT_CACHED:
            self._cache.reset(slot)
        if is_plain(held):
            table: Sequence[tuple[int, int, int]] = held
            self._cache.grow_for(len(held))
        else:
            if slot != NOT_CACHED:
                self._cache.invalidate(slot)
            slot = NOT_CACHED
            try:
                table = split(held, terms)
            except BadQuantity as bad:
                return _failed(currency, f"{self._indexes[number].name(bad.row - silo.first_row)} {bad.cause}")
        figures, codes, _ = self._run(batch_of([(number, table)], terms, slot), report)
        if codes[0] < 0:
            return self._failure(number, -int(codes[0]), int(figures[0, 0]), currency)
        return figures_from(SpanDetail, figures, codes, self._outcome, {}).margins()[0]

    def _failure(self, number: int, fault: int, subject: int, currency: str) -> Margin:
        silo, index = self._silos[number], self._indexes[number]
        match fault:
            case r.BAD_ROW:
                cause = silo.series_faults.get(int(silo.rows.series_of[subject]))
                reason = f"{index.name(subject)} {cause or 'is held in too large an amount to margin exactly'}"
            case r.NO_SHORT_PRICE:
                reason = f"{index.name(subject)} is held short and has no settlement price"
            case r.BAD_SPREAD:
                reason = f"{silo.spread_faults[subject]}; that is not supported"
            case r.NO_RANGE:
                code = silo.source.commodities[subject].code
                reason = f"the intercommodity credit of {code} needs a price scan range that the file does not give"
            case r.NO_RATE:
                origin, target = (silo.currencies[place] for place in divmod(subject, r.CURRENCY_PAIR))
                reason = f"the file has no exchange rate from {origin} to {target or currency}"
            case _:
                reason = "an amount has more than 15 digits"
        return _failed(currency, reason)


def _failed(currency: str, reason: str) -> Margin:
    return Margin(currency, None, status="failed", reason=reason)


def _pack_terms(silo: Silo, names: list[str | None], terms: Terms) -> int:
    """Packs terms into the number that the kernel takes, and adds their currency to `names` if it is new."""
    if terms.currency not in names:
        names.append(terms.currency)
    place = 0 if terms.currency is None else silo.currency_place(terms.currency) + 1
    currency = place << r.CURRENCY_SHIFT | names.index(terms.currency) << r.NAME_SHIFT
    return r.ACCOUNT_TYPES.index(terms.account_type) | (0 if terms.long_option_value else r.NO_LONG_VALUE) | currency


def _outcome(silos: Sequence[Silo], names: Sequence[str | None], code: int) -> Outcome:
    silo, rest = divmod(code, 1 << r.CODE_SILO_SHIFT)
    currency = names[rest >> r.CODE_NAME_SHIFT] or silos[silo].currency
    assumed = tuple(name for place, name in enumerate(r.ASSUMPTIONS) if code >> place & 1)
    reason = silos[silo].gaps.reason(code)
    return Outcome(currency, decimals_of(currency), assumed or None, "incomplete" if reason else "complete", reason)
