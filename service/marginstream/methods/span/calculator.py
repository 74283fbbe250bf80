"""Batches into the kernel, and its outcomes into margins."""

from collections.abc import Sequence
from decimal import Context, Decimal, localcontext
from functools import cache

import numpy as np
from msgspec import Struct

from marginstream.messages import Amount, SpanDetail
from marginstream.methods.interface import DEFAULT_TERMS, NOT_KEPT, Batch, Entry, Margin, Terms
from marginstream.methods.span.currencies import decimals_of
from marginstream.methods.span.index import ContractIndex
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.kernel.portfolios import margin_portfolios
from marginstream.methods.span.parts import BadQuantity, is_plain, split
from marginstream.methods.span.slots import Slots
from marginstream.methods.span.tables.silo import Silo

# Under this, handing the kernel the whole portfolio is as quick as fetching its sums.
KEEP_FROM = 12

_NO_REPORT = np.zeros((0, r.REPORT_COLUMNS), np.int64)
# The caller's own context might round.
_EXACT = Context(prec=28)


class CommodityMargin(Struct, frozen=True, gc=False):
    """One line of a SPAN report, in the combined commodity's own currency."""

    commodity: str
    currency: str
    # The active scenario, from 1; None with several scanning tiers, or with only naked positions.
    scenario: int | None
    # After the short option minimum, and before account factors and option value.
    risk: Amount
    span: SpanDetail


class SpanCalculator:
    def __init__(self, silos: Sequence[Silo], indexes: Sequence[ContractIndex], kept_bytes_max: int) -> None:
        self._silos = silos
        self._indexes = indexes
        self._slots = Slots(kept_bytes_max)

    def keep(self, silo: int, entry_count: int) -> int:
        if entry_count < KEEP_FROM:
            return NOT_KEPT
        return self._slots.take(min(entry_count, len(self._silos[silo].rules.periods)))

    def release(self, slot: int) -> None:
        self._slots.release(slot)

    def margin(self, batch: Batch) -> list[Margin]:
        silos = batch.silos.tolist()
        currencies = [self._silos[silo].currency for silo in silos]
        terms = np.zeros(len(silos), np.int64)
        for index, each in batch.terms.items():
            terms[index] = self._pack(silos[index], each)
            currencies[index] = each.currency or currencies[index]
        self._slots.make_room(len(batch.rows))
        outcomes = np.zeros((len(silos), r.OUTCOME_COLUMNS), np.int64)
        columns = (batch.silos, batch.slots, batch.starts, batch.rows, batch.kinds, batch.before, batch.after, terms)
        for number in set(silos):
            silo = self._silos[number]
            margin_portfolios(silo.rows, silo.rules, silo.work(), self._slots.kept, *columns, outcomes, _NO_REPORT)
        margins = _margins(outcomes, currencies)
        for index in outcomes[:, r.FAULT].nonzero()[0].tolist():
            fault, subject = outcomes[index, r.FAULT : r.SUBJECT + 1].tolist()
            if fault > r.NO_SHORT_PRICE:
                margins[index] = self._failure(silos[index], fault, subject, currencies[index])
            else:
                own_terms = batch.terms.get(index, DEFAULT_TERMS)
                margins[index] = self._whole(silos[index], batch.whole(index), own_terms, int(batch.slots[index]))
        return margins

    def by_commodity(self, silo: int, entries: Sequence[Entry], terms: Terms) -> list[CommodityMargin]:
        commodities = self._silos[silo].source.commodities
        report = np.zeros((len(commodities), r.REPORT_COLUMNS), np.int64)
        if self._whole(silo, entries, terms, NOT_KEPT, report).status == "failed":
            return []
        lines = []
        for number in report[:, r.LISTED].nonzero()[0].tolist():
            commodity, line = commodities[number], report[number].tolist()
            with localcontext(_EXACT):
                *amounts, risk = (count and count * _minor_unit(commodity.currency) for count in line[: r.RISK + 1])
            scenario = line[r.SCENARIO] or None
            lines.append(CommodityMargin(commodity.code, commodity.currency, scenario, risk, SpanDetail(*amounts)))
        return sorted(lines, key=lambda line: line.commodity)

    def _whole(
        self, number: int, entries: Sequence[Entry], terms: Terms, slot: int, report: r.Integers = _NO_REPORT
    ) -> Margin:
        """The slow path. It sorts the entries, so that of several faults the same one is always named."""
        silo = self._silos[number]
        currency = terms.currency or silo.currency
        held = sorted(entry for entry in entries if entry[2])
        if slot != NOT_KEPT:
            self._slots.empty(slot)
        if is_plain(held):
            table = np.array(held, np.int64).reshape(-1, 3)
            self._slots.make_room(len(held))
        else:
            if slot != NOT_KEPT:
                self._slots.kept.heads[slot], slot = r.SPOILED, NOT_KEPT
            try:
                table = np.array(split(held, terms), np.int64).reshape(-1, 3)
            except BadQuantity as bad:
                return _failed(currency, f"{self._indexes[number].name(bad.row - silo.first_row)} {bad.cause}")
        outcomes = np.zeros((1, r.OUTCOME_COLUMNS), np.int64)
        margin_portfolios(
            *(silo.rows, silo.rules, silo.work(), self._slots.kept),
            *(np.array([number], np.int32), np.array([slot], np.int32), np.array([0, len(table)], np.int64)),
            *(table[:, 0].astype(np.int32), table[:, 1].astype(np.int8), np.zeros(len(table), np.int64)),
            *(table[:, 2].copy(), np.array([self._pack(number, terms)], np.int64), outcomes, report),
        )
        fault, subject = outcomes[0, r.FAULT : r.SUBJECT + 1].tolist()
        if fault != r.SOUND:
            return self._failure(number, fault, subject, currency)
        return _margins(outcomes, [currency])[0]

    def _pack(self, silo: int, terms: Terms) -> int:
        currency = 0 if terms.currency is None else self._silos[silo].currency_place(terms.currency) + 1
        long_value = 0 if terms.long_option_value else r.NO_LONG_VALUE
        return r.ACCOUNT_TYPES.index(terms.account_type) | long_value | currency << r.CURRENCY_SHIFT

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


@cache
def _minor_unit(currency: str) -> Amount:
    decimals = decimals_of(currency)
    return Decimal(f"1e-{decimals}") if decimals else 1


@cache
def _assumptions(bits: int) -> tuple[str, ...]:
    return tuple(name for place, name in enumerate(r.ASSUMPTIONS) if bits >> place & 1)


def _margins(outcomes: r.Integers, currencies: Sequence[str]) -> list[Margin]:
    """Spelled out, and with no Decimal made twice or for 0, because this is a large share of a small portfolio."""
    margins = []
    with localcontext(_EXACT):
        for currency, scan, intra, delivery, credit, minimum, value, maintenance, initial, _, _, bits in zip(
            currencies, *outcomes.T.tolist(), strict=True
        ):
            unit = _minor_unit(currency)
            signed = initial and unit * initial
            detail = SpanDetail(
                scan and unit * scan,
                intra and unit * intra,
                delivery and unit * delivery,
                credit and unit * credit,
                minimum and unit * minimum,
                value and unit * value,
                signed if maintenance == initial else maintenance and unit * maintenance,
                signed,
            )
            margins.append(
                Margin(currency, signed if initial > 0 else 0, None, detail, _assumptions(bits) if bits else None)
            )
    return margins
