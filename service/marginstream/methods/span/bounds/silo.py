"""Puts a portfolio and its ranges into groups, and adds the groups' bounds up."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from marginstream.methods.interface import Entry, Kind, Range, Terms
from marginstream.methods.span.bounds.forms import Outcomes
from marginstream.methods.span.bounds.groups import (
    DELTA,
    FALL,
    RISE,
    Floats,
    Group,
    Lazy,
    highest,
    losses,
    plain,
    tiers,
)
from marginstream.methods.span.bounds.spreads import Groups, Spreading, Tables
from marginstream.methods.span.files import NO_PRICE
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.parts import OVERRIDES
from marginstream.methods.span.tables.silo import Silo

# The risk before option value is the sum of two amounts that are each rounded up.
_ROUNDING = 2
# Doubles may be wrong by this share of the amounts that they have added.
_ERROR = 1e-11
# What one lot of each kind adds to the positions that `parts.split` makes. A naked position has its side as well.
_NAKED_LONG, _NAKED_SHORT = (r.NAKED_PART, 1), (r.NAKED_PART, -1)
_POSITIONS = {
    Kind.NET: [((r.NET_PART, 0), 1)],
    Kind.LONG: [(_NAKED_LONG, 1)],
    Kind.SHORT: [(_NAKED_SHORT, -1)],
    Kind.INTRA_LONG: [((r.INTRA_PART, 0), 1), (_NAKED_LONG, -1)],
    Kind.INTRA_SHORT: [((r.INTRA_PART, 0), -1), (_NAKED_SHORT, 1)],
    Kind.INTER_LONG: [((r.INTER_PART, 0), 1), (_NAKED_LONG, -1)],
    Kind.INTER_SHORT: [((r.INTER_PART, 0), -1), (_NAKED_SHORT, 1)],
}


class _Lot(NamedTuple):
    commodity: int
    period: int
    line: Floats
    delta: float
    # The largest size of its losses, and the most that it adds to basis risk and the short option minimum.
    loss: float
    charges: float
    value: float


class _Share(NamedTuple):
    """A share of a position: what is held, or one range."""

    low: int
    high: int
    is_apart: bool


class SiloBounds:
    def __init__(self, silo: Silo) -> None:
        self._silo, self._tables, self._series = silo, Tables(silo.rules), plain(silo.rows.series)
        self._lots = Lazy(self._lot)
        self._families = Lazy(lambda row: self._series[int(silo.rows.series_of[row - silo.first_row])].family)

    def above(
        self, entries: Sequence[Entry], ranges: Sequence[Range], apart: Sequence[Range] | None, terms: Terms
    ) -> int:
        """Returns the bound of `above_apart`, or that of `above_corners` if `apart` is None."""
        # A family's margin depends on its own positions alone, so the others are constant.
        families = {self._families[row] for row, _, low, high in (ranges if apart is None else apart) if low < high}
        if not families:
            return 0
        positions: defaultdict[tuple[int, int, int], list[_Share]] = defaultdict(list)
        types: defaultdict[int, int] = defaultdict(int)
        held = [Range(row, kind, lots, lots) for row, kind, lots in entries if self._families[row] in families]
        for is_apart, some in ((False, held), (False, ranges), (True, apart or ())):
            for row, kind, low, high in some:
                if kind in OVERRIDES:
                    types[row] |= (low > 0) << r.ACCOUNT_TYPES.index(OVERRIDES[kind])
                elif self._families[row] in families and self._lots[row]:
                    for (part, side), sign in _POSITIONS[kind]:
                        least, most = sorted((low * sign, high * sign))
                        positions[row, part, side].append(_Share(least, most, is_apart))
        by_family = defaultdict(list)
        for (row, part, _), shares in positions.items():
            by_family[self._families[row]].append((self._lots[row], part, types[row], shares))
        currency, outcomes = (
            self._silo.currency_place(terms.currency or self._silo.currency),
            Outcomes(apart is not None),
        )
        amount = sum(_Bound(self._tables, outcomes, terms, currency).of(each) for each in by_family.values())
        return ceil(amount * float(self._silo.rules.minor_units[currency])) + _ROUNDING

    def rows_that_jump(self, entries: Sequence[Entry], ranges: Sequence[Range]) -> set[int]:
        """A scanning-based spread forms or not by which of its combined commodities are held at all."""
        limits = {(row, kind): (lots, lots) for row, kind, lots in entries if kind not in OVERRIDES}
        for row, kind, low, high in ranges:
            held = limits.get((row, kind), (0, 0))[0]
            limits[row, kind] = held + low, held + high
        lots = [(row, self._lots[row], *ends) for (row, _), ends in limits.items() if any(ends) and self._lots[row]]
        possible = {lot.commodity for _, lot, _, _ in lots}
        sure = {lot.commodity for _, lot, low, high in lots if low > 0 or high < 0}
        deciding: set[int] = set()
        for spread in self._tables.inter_spreads(possible) if possible - sure else ():
            legs = {leg.commodity for leg in self._tables.legs_of(spread)} if spread.scanning else set()
            if len(legs & sure) < spread.legs_min <= len(legs & possible):
                deciding |= legs - sure
        return {row for row, lot, _, _ in lots if lot.commodity in deciding}

    def _lot(self, row: int) -> _Lot | None:
        """Returns None for a contract whose holders fail."""
        rows, row = self._silo.rows, row - self._silo.first_row
        series = self._series[int(rows.series_of[row])]
        if series.quantity_max < 0:
            return None
        period = self._tables.periods[series.period]
        commodity = self._tables.commodities[period.commodity]
        loss, delta = (
            rows.arrays[row] * (series.loss_units * commodity.loss_unit),
            series.delta_units * int(rows.deltas[row]),
        )
        charges, value = abs(delta) * commodity.basis_rate * series.spot, 0.0
        if rows.rights[row]:
            charges += series.short_units * period.minimum_rate
            if not series.futures_style and rows.prices[row] != NO_PRICE:
                value = (
                    int(rows.prices[row]) * series.value_units * self._tables.periods[series.value_period].value_unit
                )
        line = np.array([*loss, delta, 0, 0])
        return _Lot(period.commodity, series.period, line, delta, float(np.abs(loss).max()), charges, value)


class _Bound:
    """Works one family's bound out. Its amounts are in the currency of the result, unless they are a group's."""

    def __init__(self, tables: Tables, outcomes: Outcomes, terms: Terms, currency: int) -> None:
        self._tables, self._outcomes, self._terms, self._currency = tables, outcomes, terms, currency
        self._own_type = 1 << r.ACCOUNT_TYPES.index(terms.account_type)
        self._groups: Groups = {}
        # The combined commodities in which a lot alone may cost less than its convex charges do among the others.
        self._cheap_alone: set[int] = set()
        # For each combined commodity, the highest rate at which scanning-based spreads and conversion can count it.
        self._rates = Lazy(self._rate)
        # Option value is linear, or else only short lots have it. Then it adds a convex amount that no cap can touch,
        # unless some price is negative.
        self._value_bends = False

    def _rate(self, commodity: int) -> float:
        return float(self._tables.rates[self._tables.commodities[commodity].currency][self._currency])

    def of(self, positions: list[tuple[_Lot, int, int, list[_Share]]]) -> float:
        tables, commodities = self._tables, {lot.commodity for lot, *_ in positions}
        spreads = tables.inter_spreads(commodities)
        for spread in reversed(spreads):
            if spread.scanning or spread.legs_min == 1:
                legs = [
                    tables.legs[place].commodity for place in range(spread.first_leg, spread.end_leg + spread.scanning)
                ]
                self._cheap_alone.update(legs)
                for each in legs:
                    self._rates[each] = max(self._rates[each], tables.rate(each, legs[-1]) * self._rates[legs[-1]])
        self._cheap_alone.update(each for each in commodities if tables.commodities[each].one_sided)
        self._cheap_alone.update(lot.commodity for lot, _, types, _ in positions if types & ~self._own_type)
        self._value_bends = not self._terms.long_option_value and any(lot.value < 0 for lot, *_ in positions)

        total = sum(self._add(*position) for position in positions)
        spreading = Spreading(tables, self._outcomes, self._groups)
        spreading.form(spreads)
        by_commodity = defaultdict(list)
        for (commodity, _), group in self._groups.items():
            by_commodity[commodity].append(group)
        # A value that moves changes two groups' amounts, each up or down by no more than its size.
        return total + 4 * spreading.moved_value + sum(self._above(*each) for each in by_commodity.items())

    def _add(self, lot: _Lot, part: int, types: int, shares: list[_Share]) -> float:
        """Adds a position to its group, and returns what its option value and the error of doubles add to the bound."""
        low, high = sum(share.low for share in shares), sum(share.high for share in shares)
        if low == high == 0:
            return 0.0
        if (group := self._groups.get((lot.commodity, part))) is None:
            group = self._groups[lot.commodity, part] = Group(lot.commodity, part)
        cell, most, apart_lots = group.cell(lot.period), max(high, -low), 0
        value, types = abs(lot.value) * self._rates[lot.commodity], types or self._own_type
        group.types |= types
        if low > 0 or high < 0:
            group.sure_types |= types
            cell.is_always_held = True
        group.charges += most * lot.charges
        group.value += most * value
        for share in shares:
            if radius := (share.high - share.low) / 2:
                line = lot.line * radius
                if share.is_apart:
                    line[RISE], line[FALL] = share.high / radius, -share.low / radius
                    apart_lots += max(share.high, -share.low)
                group.varies |= share.is_apart == self._outcomes.is_apart
                cell.lines += [line] if part != r.NAKED_PART else []
        group.apart_cost += apart_lots * (lot.loss + lot.charges)
        if part == r.NAKED_PART:
            rate = self._tables.periods[lot.period].outright_rate * abs(lot.delta)
            group.charges += most * (lot.loss + rate)
            group.apart_cost += apart_lots * rate
        else:
            cell.middle += lot.line * ((low + high) / 2)

        extra = _ERROR * most * (lot.loss + lot.charges) * self._rates[lot.commodity]
        if lot.commodity in self._cheap_alone:
            # Its value may be converted or capped in one way when it is alone, and in another among the rest.
            extra += 2 * apart_lots * value
        if self._value_bends and self._outcomes.is_apart:
            extra += apart_lots * value
        elif self._value_bends and low < 0 < high:
            extra += value * high * -low / (high - low)
        return float(extra)

    def _above(self, number: int, groups: list[Group]) -> float:
        """Returns the bound for one combined commodity, whose groups are its parts."""
        if not any(group.varies for group in groups):
            return 0.0
        risk = 0.0
        for group in groups:
            if group.varies and group.is_unknown:
                risk += self._largest_risk(group)
            elif group.varies:
                # The short option minimum is convex, so the larger of the two is no further from convex than the rest.
                risk += group.spreads.above() + _ERROR * max(group.spreads.high, -group.spreads.low)
                # Each tier's scan risk is within the blur of a convex one, and so is its reference.
                risk += 2 * sum(cell.blur for cell in group.cells.values())
                if self._outcomes.is_apart and number in self._cheap_alone:
                    risk += group.apart_cost

        # Maintenance takes the largest factor of the types that are held, and initial the largest ratio as well.
        commodity, bound = self._tables.commodities[number], 0.0
        possible = [place for place in range(len(r.ACCOUNT_TYPES)) if any(each.types >> place & 1 for each in groups)]
        sure = [place for place in possible if any(group.sure_types >> place & 1 for group in groups)]
        for ratios in ([1.0] * len(r.ACCOUNT_TYPES), commodity.ratios) if possible else ():
            least = most = 1.0
            for values in (commodity.factors, ratios):
                most *= max(values[place] for place in possible)
                least *= max(values[place] for place in sure) if sure else min(values[place] for place in possible)
            jump = (most - least) * sum(map(self._largest_risk, groups)) if most > least else 0.0
            bound = max(bound, most * risk + jump)
        return bound * self._rate(number)

    def _largest_risk(self, group: Group) -> float:
        risk = group.charges + max(0.0, group.spreads.high)
        for tier in tiers(group.cells.values(), self._tables.periods):
            matrix, blur = losses(tier)
            risk += max(0.0, float(highest(matrix[:, :DELTA]).max()) + blur)
        return risk
