"""Forms spreads in every outcome at once. It follows `kernel/intra.py` and `kernel/inter.py` step by step."""

from collections.abc import Iterable
from functools import reduce
from math import inf
from typing import Any

import numpy as np

from marginstream.methods.span.bounds.credit import credit
from marginstream.methods.span.bounds.forms import ZERO, Form, Outcomes, net
from marginstream.methods.span.bounds.groups import (
    DELTA,
    Cell,
    Earning,
    Group,
    Use,
    has_nested_tiers,
    highest,
    losses,
    plain,
    remaining,
    tiers,
)
from marginstream.methods.span.kernel import records as r

Groups = dict[tuple[int, int], Group]
# A family is crowded if the deltas of more periods than this vary.
_CROWD = 12


class Tables:
    def __init__(self, rules: r.Rules) -> None:
        self.periods, self.commodities = plain(rules.periods), plain(rules.commodities)
        self.spreads, self.legs = plain(rules.spreads), plain(rules.legs)
        self.rates = rules.rates.real.tolist()
        self._period_count, self._starts, self._anchors = len(rules.periods), rules.anchor_starts, rules.anchors

    def anchored(self, anchor_list: int) -> list[tuple[int, int]]:
        return self._anchors[self._starts[anchor_list] : self._starts[anchor_list + 1]].tolist()  # type: ignore

    def anchored_to(self, commodity: int, kind: int) -> list[tuple[int, int]]:
        return self.anchored(self._period_count + commodity * r.COMMODITY_LISTS + kind)

    def legs_of(self, spread: Any) -> list[Any]:
        return [self.legs[place] for place in range(spread.first_leg, spread.end_leg)]

    def rate(self, origin: int, target: int) -> float:
        """Returns the exchange rate between two combined commodities."""
        return float(self.rates[self.commodities[origin].currency][self.commodities[target].currency])

    def inter_spreads(self, commodities: Iterable[int]) -> list[Any]:
        """Lists in order the spreads that might form in the commodities, or in the targets that they might move to."""
        reached, numbers = list(commodities), set()
        for commodity in reached:
            for number, _ in self.anchored_to(commodity, r.ANY_LEG_SPREADS):
                numbers.add(number)
                spread = self.spreads[number]
                if spread.scanning and self.legs[spread.end_leg].commodity not in reached:
                    reached.append(self.legs[spread.end_leg].commodity)
        for commodity in reached:
            anchors = self.anchored_to(commodity, r.DELTA_SPREADS)
            numbers.update(number for number, other in anchors if other < 0 or other in reached)
        spreads = (self.spreads[number] for number in sorted(numbers))
        return [spread for spread in spreads if not spread.members_only and not spread.unsupported]


class Spreading:
    """Leaves in each group of a family what its spreads add to its risk.

    That takes long if many deltas vary. So in a *crowded* family it finds only each group's largest risk, for which any
    part of each delta may remain, and no credit counts.
    """

    def __init__(self, tables: Tables, outcomes: Outcomes, groups: Groups) -> None:
        self._tables, self._outcomes, self._groups = tables, outcomes, groups
        self._is_crowded = sum(bool(cell.lines) for group in groups.values() for cell in group.cells.values()) > _CROWD
        # The option value that may or may not move to another group, in the currency of the result.
        self.moved_value = 0.0

    def form(self, inter_spreads: list[Any]) -> None:
        for group in self._groups.values():
            group.is_unknown = has_nested_tiers(group, self._tables.periods)
            if self._is_crowded:
                group.varies = group.is_unknown = group.is_mixed = True
            for cell in group.cells.values():
                cell.delta = cell.first_delta()
                self._set_remaining(cell, _up_to(cell.delta) if self._is_crowded else cell.delta)
        self._form_inter([spread for spread in inter_spreads if spread.is_super])
        for group in self._groups.values():
            if group.part != r.NAKED_PART:
                self._form_intra(group)
            self._charge_delivery(group)
        self._form_inter([spread for spread in inter_spreads if not spread.is_super])
        for group in self._groups.values():
            self._credit(group)

    def _set_remaining(self, cell: Cell, delta: Form) -> None:
        cell.long, cell.short = self._outcomes.positive(delta), self._outcomes.positive(delta.times(-1))

    def _count(self, legs: list[Any], offers: Iterable[Form]) -> Form:
        counts = []
        for leg, offer in zip(legs, offers, strict=True):
            if offer.high <= 0:
                return ZERO
            counts.append(offer.times(leg.inverse_ratio))
        return reduce(self._outcomes.smaller, counts)

    def _consume(self, cells: list[Cell], sign: float, wanted: Form) -> None:
        cells = [cell for cell in cells if _side(cell, sign).high > 0]
        for cell in cells:
            held = _side(cell, sign)
            # No more is wanted than the cells have, so the last one gives the rest.
            taken = wanted.within(0, held.high) if cell is cells[-1] else self._outcomes.smaller(held, wanted)
            left, wanted = held.plus(taken, -1).within(0, inf), wanted.plus(taken, -1).within(0, inf)
            cell.long, cell.short = (left, cell.short) if sign > 0 else (cell.long, left)
            cell.used = cell.used.plus(taken)

    def _form_intra(self, group: Group) -> None:
        tables, cells = self._tables, group.cells
        if len(cells) < 2 and not tables.commodities[group.commodity].one_sided:
            return
        anchors = [
            anchor for period in cells for anchor in tables.anchored(period) if anchor[1] < 0 or anchor[1] in cells
        ]
        anchors += tables.anchored_to(group.commodity, r.TIER_SPREADS)
        spreads = [tables.spreads[number] for number, _ in sorted(anchors)]
        if self._is_crowded:
            # At most, all the delta goes to the spread that charges most for it.
            rate = max((each.rate / sum(leg.ratio for leg in tables.legs_of(each)) for each in spreads), default=0.0)
            charge = rate * sum(max(cell.long.high, cell.short.high) for cell in cells.values())
            group.spreads = group.spreads.plus(Form.between(0, charge))
            return
        for spread in spreads:
            legs = tables.legs_of(spread)
            pools = [group.between(leg.first_period, leg.end_period) for leg in legs]
            for sign in (1, -1) if all(pools) else ():
                offers = (
                    reduce(Form.plus, (_side(cell, sign * leg.side) for cell in pool))
                    for leg, pool in zip(legs, pools, strict=True)
                )
                if (count := self._count(legs, offers)).high > 0:
                    for leg, pool in zip(legs, pools, strict=True):
                        self._consume(pool, sign * leg.side, count.times(leg.ratio))
                    group.spreads = group.spreads.plus(count, spread.rate)
                    is_even = reduce(net, (leg.side * leg.ratio for leg in legs)) == 0
                    group.uses.append(({cell for pool in pools for cell in pool}, Use.KEEPS if is_even else Use.SHIFTS))

    def _charge_delivery(self, group: Group) -> None:
        """The outright rate on the whole delta is convex, so only the difference from that counts as the spreads'."""
        size = self._outcomes.size
        for cell in group.cells.values():
            period = self._tables.periods[cell.period]
            if period.in_delivery:
                group.charges += period.outright_rate * max(cell.delta.high, -cell.delta.low)
                group.apart_cost += period.outright_rate * max(cell.delta.above(), cell.delta.above(-1))
                used = freed = cell.used
                if group.is_mixed:
                    used = size(cell.delta.plus(remaining([cell]), -1))
                    freed = size(cell.delta).plus(cell.long, -1).plus(cell.short, -1)
                group.spreads = group.spreads.plus(used.times(period.spread_rate).plus(freed, -period.outright_rate))

    def _form_inter(self, spreads: list[Any]) -> None:
        parts = {part for _, part in self._groups if part <= r.INTER_PART}
        for spread in spreads:
            for part in parts:
                (self._form_scanning if spread.scanning else self._form_delta)(spread, part)

    def _form_delta(self, spread: Any, part: int) -> None:
        legs = self._tables.legs_of(spread)
        if self._is_crowded or any((leg.commodity, part) not in self._groups for leg in legs):
            return
        groups = [self._groups[leg.commodity, part] for leg in legs]
        pools = [group.between(leg.first_period, leg.end_period) for leg, group in zip(legs, groups, strict=True)]
        if not all(pools):
            return
        nets = [remaining(pool).times(leg.side) for leg, pool in zip(legs, pools, strict=True)]
        # In any one outcome it forms at most one way round, so both ways start from the same deltas.
        for sign in (1, -1):
            if any((each.high if sign > 0 else -each.low) <= 0 for each in nets):
                continue
            count = self._count(legs, (self._outcomes.positive(each.times(sign)) for each in nets))
            for leg, group, pool in zip(legs, groups, pools, strict=True) if count.high > 0 else ():
                group.varies |= self._outcomes.varies(count)
                if spread.flat:
                    group.spreads = group.spreads.plus(count, -leg.credit)
                elif leg.credit:
                    key = leg.first_period, leg.end_period, leg.whole, sign * leg.side
                    earning = group.earnings.setdefault(key, Earning())
                    earning.form = earning.form.plus(count, leg.credit)
                    shrinks = _only_shrinks(group, pool, sign * leg.side)
                    earning.rate = max(earning.rate, leg.credit * leg.inverse_ratio if shrinks else inf)
                self._consume(pool, sign * leg.side, count.times(leg.ratio))
                group.uses.append((set(pool), Use.SHRINKS))

    def _credit(self, group: Group) -> None:
        """A credit that does not vary is left out. That keeps every distance, and can only raise the largest risk."""
        periods = self._tables.periods
        for (first, end, whole, sign), earning in (
            group.earnings.items() if group.varies and not group.is_unknown else ()
        ):
            cells = group.between(first, end)
            # The smallest range of the periods that are held counts. A negative one fails the margin.
            ranges = [max(0.0, periods[cell.period].scan_range) for cell in cells]
            sure = [each for each, cell in zip(ranges, cells, strict=True) if cell.is_always_held]
            method = self._tables.commodities[group.commodity].price_risk
            runs = tiers(cells, periods) if whole else [cells]
            amount = credit(earning, sign, runs, method, min(ranges), min(sure, default=max(ranges)))
            if amount is None:
                group.is_unknown = True
            else:
                group.spreads = group.spreads.plus(amount, -1)
        group.earnings.clear()

    def _form_scanning(self, spread: Any, part: int) -> None:
        legs, target_leg = self._tables.legs_of(spread), self._tables.legs[spread.end_leg]
        target = self._groups.setdefault((target_leg.commodity, part), Group(target_leg.commodity, part))
        held = [(leg, group) for leg in legs if (group := self._groups.get((leg.commodity, part))) and group.cells]
        required = [self._groups.get((leg.commodity, part)) for leg in (*legs, target_leg) if leg.required]
        nets = [remaining(group.cells.values()) if group else ZERO for group in required]
        if len(held) < spread.legs_min or any(each.low == each.high == 0 for each in nets):
            return
        origins = [(leg, group) for leg, group in held if group is not target]
        # If one leg is enough, it fails to form only when there is nothing to change.
        is_sure = sum(_is_always_held(group) for _, group in held) >= spread.legs_min or (
            spread.legs_min == 1 and (not target.cells or len(origins) < len(held))
        )
        is_sure &= all(each.low > 0 or each.high < 0 for each in nets)
        for group in (target, *(group for _, group in origins)):
            self._credit(group)
            _limit_gains(group, spread.rate, is_sure)
        for leg, origin in origins:
            self._move(origin, target, target_leg.ratio * leg.inverse_ratio, is_sure)
        target.is_unknown |= has_nested_tiers(target, self._tables.periods)

    def _move(self, origin: Group, target: Group, delta_factor: float, is_sure: bool) -> None:
        """If the move is not sure, each of the two groups gets anything from none to all of the origin's amounts."""
        tables = self._tables
        rate, period = (
            tables.rate(origin.commodity, target.commodity),
            tables.commodities[target.commodity].first_period,
        )
        factors = np.array([*[rate] * DELTA, delta_factor, 1, 1])
        target.is_mixed |= origin.is_mixed or bool(origin.uses or target.uses)
        for cell in origin.cells.values():
            left = remaining([cell])
            if not is_sure:
                cell.delta, left = _up_to(cell.delta), _up_to(left)
                cell.is_always_held = False
            while tables.periods[period].rank != tables.periods[cell.period].rank:
                period += 1
            merged = target.cell(period)
            merged.delta = merged.delta.plus(cell.delta, delta_factor)
            self._set_remaining(merged, remaining([merged]).plus(left, delta_factor))
            merged.middle = merged.middle + cell.middle * factors
            merged.lines += [line * factors for line in cell.lines]
            merged.blur += cell.blur * rate
            merged.is_always_held |= cell.is_always_held
            if not is_sure:
                cell.delta, left = _up_to(cell.delta), _up_to(left)
                self._set_remaining(cell, left)
        if not is_sure:
            origin.spreads = Form.between(0, max(0, origin.spreads.high))
            origin.is_mixed = target.is_mixed = True
            self.moved_value += origin.value
        target.spreads = target.spreads.plus(origin.spreads, rate)
        target.charges += origin.charges * rate
        target.apart_cost += origin.apart_cost * rate
        target.value += origin.value
        target.types |= origin.types
        target.sure_types |= origin.sure_types if _is_always_held(origin) else 0
        target.varies |= origin.varies
        target.is_unknown |= origin.is_unknown
        if is_sure:
            emptied = self._groups[origin.commodity, origin.part] = Group(origin.commodity, origin.part)
            emptied.types, emptied.sure_types = origin.types, origin.sure_types
            emptied.varies = origin.varies


def _up_to(form: Form) -> Form:
    """Returns a form for any part of the given one, from none to all."""
    return Form.between(min(0, form.low), max(0, form.high))


def _side(cell: Cell, sign: float) -> Form:
    return cell.long if sign > 0 else cell.short


def _is_always_held(group: Group) -> bool:
    return any(cell.is_always_held for cell in group.cells.values())


def _only_shrinks(group: Group, pool: list[Cell], sign: float) -> bool:
    """Tells whether spreads can only have brought the cells' net delta of that sign nearer to 0."""
    if group.is_mixed:
        return False
    if len(pool) == 1 or all((cell.delta.low if sign > 0 else -cell.delta.high) >= 0 for cell in pool):
        return True
    own = set(pool)
    return all(
        used.isdisjoint(own) or (use is Use.KEEPS and used <= own) or (use is Use.SHRINKS and used == own)
        for used, use in group.uses
    )


def _limit_gains(group: Group, allowance: float, is_sure: bool) -> None:
    """A scenario in which the whole may either gain or lose gets the mean of the two factors, and a blur."""
    cells = list(group.cells.values())
    group.apart_cost *= max(1.0, allowance)
    if not is_sure:
        group.varies = group.is_unknown = True
    if not cells:
        return
    (matrix, blur), own = losses(cells), [losses([cell])[0][:, :DELTA] for cell in cells]
    # Where no cell loses, the whole either gains or has nothing to scale.
    gains = (highest(matrix[:, :DELTA]) < -blur) | (np.max([highest(each) for each in own], axis=0) <= -blur)
    doubtful = ~gains & (highest(-matrix[:, :DELTA]) > -blur)
    factors = np.array([*np.where(gains, allowance, np.where(doubtful, (1 + allowance) / 2, 1)), 1, 1, 1])
    for cell, each in zip(cells, own, strict=True):
        sizes = np.abs(each).sum(axis=0)
        cell.blur = max(1.0, allowance) * cell.blur + abs(1 - allowance) / 2 * float((sizes * doubtful).max())
        if not is_sure:
            cell.blur += max(1.0, allowance) * float(sizes.max())
        cell.middle, cell.lines = cell.middle * factors * is_sure, [line * factors * is_sure for line in cell.lines]
