"""Splits a SPAN requirement among the positions, working back from the components that the kernel reports."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from marginstream.messages import Amount
from marginstream.messages.money import decimals_of
from marginstream.methods.interface import Entry, Kind, Margin, Terms
from marginstream.methods.shares import Shares, fitted, in_proportion
from marginstream.methods.span.breakdown import CommodityWorkings
from marginstream.methods.span.calculator import CommodityMargin
from marginstream.methods.span.files import NO_PRICE, SCENARIO_COUNT
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.parameter_set import SpanSet
from marginstream.methods.span.parts import split
from marginstream.methods.span.tables.silo import Silo

_PARTS = {int(Kind.NET): r.NET_PART, r.INTER_NET: r.INTER_PART, r.INTRA_NET: r.INTRA_PART}


class Piece(NamedTuple):
    """What one position has in one part of the account."""

    row: int
    side: Kind
    part: int
    # A short position has negative lots.
    lots: int

    def alone(self) -> list[Entry]:
        """Returns the piece as entries of a portfolio that has only this part."""
        if self.part in (r.NET_PART, r.INTER_PART):
            return [Entry(self.row, Kind.NET, self.lots)]
        spreadable = Kind.INTRA_LONG if self.lots > 0 else Kind.INTRA_SHORT
        kinds = (self.side, spreadable) if self.part == r.INTRA_PART else (self.side,)
        return [Entry(self.row, kind, abs(self.lots)) for kind in kinds]


def explain_span(
    parameters: SpanSet, silo: int, entries: Sequence[Entry], terms: Terms, margin: Margin
) -> tuple[dict[tuple[int, Kind], float], list[CommodityWorkings]]:
    """Returns the shares and breakdown of a margin that has not failed. Rounding aside, the shares add up to it."""
    pieces = list(_pieces(entries, terms))
    figures = _Figures(parameters.tables(silo), pieces, terms, margin.currency)
    lines = {line.commodity: line for line in parameters.by_commodity(silo, entries, terms)}
    shares = {(row, kind): 0.0 for row, kind, _ in entries if kind <= Kind.SHORT}
    parts = {piece.part for piece in pieces} if margin.requirement else set()
    for part in sorted(parts):
        places = [place for place, piece in enumerate(pieces) if piece.part == part]
        alone = [entry for place in places for entry in pieces[place].alone()]
        # A leg that has moved into its target leaves a line of zeros behind.
        reported = parameters.by_commodity(silo, alone, terms)
        own = {line.commodity: line for line in reported if line.risk or line.span.net_option_value}
        for code, members in figures.by_reporting_commodity(places, own).items():
            whole = lines.get(code)
            # With an `initial` of 0, option value has cancelled the risk and may have been capped at it.
            if whole and whole.span.initial:
                factor = float(whole.span.initial + whole.span.net_option_value) / float(whole.risk or 1)
                amounts = figures.risk(members, own[code], part) * factor - figures.value(members, own[code])
                for place, amount in zip(members, amounts.tolist(), strict=True):
                    shares[pieces[place].row, pieces[place].side] += amount
    losses = figures.exact_losses()
    return shares, [
        CommodityWorkings(
            code, each.currency, each.scenario, each.risk, each.span, _rounded_up(losses[code], each.currency)
        )
        for code, each in lines.items()
    ]


def _pieces(entries: Sequence[Entry], terms: Terms) -> Iterator[Piece]:
    for row, marked, quantity in split(entries, terms):
        kind = marked & (1 << r.TYPES_SHIFT) - 1
        lots = -quantity if kind == Kind.SHORT else quantity
        side = Kind.NET if kind == Kind.NET else Kind.LONG if lots > 0 else Kind.SHORT
        yield Piece(row, side, _PARTS.get(kind, r.NAKED_PART), lots)


def _rounded_up(amounts: Sequence[Fraction], currency: str) -> list[Amount]:
    decimals = decimals_of(currency)
    counts = [math.ceil(amount * 10**decimals) for amount in amounts]
    return [Decimal(f"{count}e-{decimals}") if decimals else count for count in counts]


class _Figures:
    """Each piece's losses, delta and option value. Money is in the currency of the result."""

    def __init__(self, silo: Silo, pieces: Sequence[Piece], terms: Terms, currency: str) -> None:
        self._silo, self._pieces = silo, pieces
        tables, rules, source = silo.rows, silo.rules, silo.source
        self._rows = rows = np.array([piece.row - silo.first_row for piece in pieces], np.int64)
        lots = np.array([piece.lots for piece in pieces], np.float64)
        self._series = [source.series[number] for number in tables.series_of[rows].tolist()]
        self._codes = [source.products[each.product].commodity for each in self._series]
        series = tables.series[tables.series_of[rows]]
        periods = rules.periods[series["period"]]
        commodities = rules.commodities[periods["commodity"]]
        self._rates = rules.rates[:, silo.currency_place(currency)].real
        # A leg of a scanning-based spread needs a rate only to its target's currency.
        rates = np.where(self._rates[commodities["currency"]] == 0, 1, self._rates[commodities["currency"]])
        self._tiers = periods["scan_tier"]
        self._losses = (
            tables.arrays[rows] * (lots * series["loss_units"] * commodities["loss_unit"].real * rates)[:, None]
        )
        scales = [float(each.delta_scale) * 10.0**each.delta_exponent for each in self._series]
        self._deltas = lots * tables.deltas[rows] * scales
        options, prices = tables.rights[rows] != 0, tables.prices[rows]
        self._shorts = np.where(options, np.maximum(-lots, 0), 0)
        valued = options & ~series["futures_style"] & (prices != NO_PRICE) & ((lots < 0) | terms.long_option_value)
        units = series["value_units"].real * rules.periods["value_unit"][series["value_period"]].real
        self._values: Shares = np.where(valued, lots * prices * units * rates, 0)

    def by_reporting_commodity(self, places: Sequence[int], reported: Collection[str]) -> dict[str, list[int]]:
        """Groups the pieces by the commodity that reports them, which is their own or a scanning spread's target."""
        members: defaultdict[str, list[int]] = defaultdict(list)
        codes = {
            code: self._reporting_commodity(code, reported, set()) for code in {self._codes[place] for place in places}
        }
        for place in places:
            if reporter := codes[self._codes[place]]:
                members[reporter].append(place)
        return members

    def risk(self, members: list[int], line: CommodityMargin, part: int) -> Shares:
        span, rate = line.span, self._rates[self._silo.currency_place(line.currency)]
        if line.risk == span.short_option_minimum:
            return in_proportion(self._shorts[members], float(line.risk) * rate)
        shares = in_proportion(self._deltas[members], float(span.intra_charge + span.delivery_charge) * rate)
        if span.scan_risk:
            scan = fitted(self._scan(members, line.scenario, part), float(span.scan_risk) * rate)
            shares += scan * (1 - float(span.inter_credit) / float(span.scan_risk))
        return fitted(shares, float(line.risk) * rate)

    def value(self, members: list[int], line: CommodityMargin) -> Shares:
        """Scales the pieces' values to the reported total, as a scanning leg is converted by way of its target."""
        rate = self._rates[self._silo.currency_place(line.currency)]
        return fitted(self._values[members], float(line.span.net_option_value) * rate)

    def exact_losses(self) -> defaultdict[str, list[Fraction]]:
        """Returns each combined commodity's loss in each scenario, in its own currency."""
        sums: dict[tuple[str, int], list[int]] = {}
        arrays = self._silo.rows.arrays[self._rows].tolist()
        for piece, code, series, array in zip(self._pieces, self._codes, self._series, arrays, strict=True):
            if piece.part != r.NAKED_PART:
                so_far = sums.get((code, series.array_exponent)) or [0] * SCENARIO_COUNT
                sums[code, series.array_exponent] = [a + b * piece.lots for a, b in zip(so_far, array, strict=True)]
        losses: defaultdict[str, list[Fraction]] = defaultdict(lambda: [Fraction()] * SCENARIO_COUNT)
        for (code, exponent), counts in sums.items():
            unit = Fraction(10) ** exponent
            losses[code] = [so_far + count * unit for so_far, count in zip(losses[code], counts, strict=True)]
        return losses

    def _scan(self, members: list[int], scenario: int | None, part: int) -> Shares:
        losses, tiers = self._losses[members], self._tiers[members]
        shares = np.zeros(len(members))
        if part == r.NAKED_PART:
            shares += losses.max(axis=1, initial=0)
        elif scenario is not None:
            shares += losses[:, scenario - 1]
        else:
            for tier in np.unique(tiers):
                totals = losses[tiers == tier].sum(axis=0)
                if totals.max() > 0:
                    shares[tiers == tier] = losses[tiers == tier, totals.argmax()]
        return shares

    def _reporting_commodity(self, code: str, reported: Collection[str], visited: set[str]) -> str | None:
        if code in reported:
            return code
        visited.add(code)
        for spread in sorted(self._silo.source.inter_spreads, key=lambda each: not each.is_super):
            target = spread.target and spread.target.commodity
            moves_it = target and target not in visited and any(leg.commodity == code for leg in spread.legs)
            if target and moves_it and (reporter := self._reporting_commodity(target, reported, visited)):
                return reporter
        return None
