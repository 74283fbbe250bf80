"""Builds the tables of spreads and legs, and anchors each spread to something that an account must hold to form it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.span.files import ONE, ZERO, InterLeg, InterSpread, IntraSpread
from marginstream.methods.span.kernel import records as r
from marginstream.methods.span.tables.periods import Placed
from marginstream.methods.span.tables.units import quotient, scaled


class _Unsupported(Exception):
    """A spread asks for something that cannot be computed. The message says what."""


class _Leg(NamedTuple):
    placed: Placed
    periods: range
    side: str
    ratio: Decimal
    credit: Decimal | Fraction = ZERO
    whole: bool = True
    required: bool = False


class SpreadTables:
    def __init__(self, commodities: Mapping[str, Placed], inter_spreads: Sequence[InterSpread], period_count: int):
        self._commodities = commodities
        self._period_count = period_count
        self._spreads: list[tuple[Any, ...]] = []
        self._legs: list[tuple[Any, ...]] = []
        self._anchors: list[tuple[int, int, int]] = []
        self._mentions = Counter(leg.commodity for spread in inter_spreads for leg in spread.legs)
        # These say what is unsupported in a spread, and in a combined commodity that cannot be margined at all.
        self.spread_faults: dict[int, str] = {}
        self.commodity_faults: dict[str, str] = {}
        self.one_sided: set[str] = set()
        for placed in commodities.values():
            for intra in placed.commodity.intra_spreads:
                try:
                    self._add_intra(placed, intra)
                except _Unsupported as fault:
                    self.commodity_faults[placed.commodity.code] = str(fault)
        for inter in sorted(inter_spreads, key=lambda spread: not spread.is_super):
            try:
                self._add_inter(inter)
            except _Unsupported as fault:
                self._add_unsupported(inter, str(fault))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Returns the fields of `Rules` that describe spreads."""
        self._anchors.sort()
        lists = np.array([anchor[0] for anchor in self._anchors], np.int64)
        list_count = self._period_count + r.COMMODITY_LISTS * len(self._commodities)
        return {
            "spreads": np.array(self._spreads, r.Spread.dtype),
            "legs": np.array(self._legs, r.Leg.dtype),
            "anchor_starts": np.searchsorted(lists, np.arange(list_count + 1)),
            "anchors": np.array([anchor[1:] for anchor in self._anchors], r.Anchor.dtype),
        }

    def _add_intra(self, placed: Placed, spread: IntraSpread) -> None:
        commodity = placed.commodity
        if not spread.legs:
            raise _Unsupported(spread.unsupported or "an intracommodity spread with no legs")
        legs = []
        for leg in spread.legs:
            periods = placed.named(leg.period) if leg.period else placed.tier(commodity.intra_tiers, leg.tier)
            if periods is None:
                raise _Unsupported(f"an intracommodity spread on tier {leg.tier}, which is not defined")
            if not periods:
                return
            legs.append(_Leg(placed, periods, leg.side, leg.ratio))
        legs = _merged(legs)
        if all(leg.side == legs[0].side for leg in legs):
            self.one_sided.add(commodity.code)
        if spread.unsupported:
            self.spread_faults[len(self._spreads)] = f"a spread within {commodity.code} uses {spread.unsupported}"
        if single := [leg.periods.start for leg in legs if len(leg.periods) == 1]:
            self._anchors.append((single[0], len(self._spreads), single[1] if single[1:] else -1))
        else:
            self._anchor(placed, r.TIER_SPREADS)
        plain = len(spread.legs) == len(legs) == 2 and legs[0].ratio == legs[1].ratio == ONE and spread.rate != 0
        first, last = commodity.intra_spreads[0].legs, commodity.intra_spreads[-1].legs
        mixed = bool(first and first[0].period) != bool(last and last[0].period)
        assumed = 0 if plain and not mixed else r.BY_INTRA_SPREAD
        self._append(legs, spread.rate, assumed, 0, (False, False, False, False, bool(spread.unsupported)))

    def _add_inter(self, spread: InterSpread) -> None:
        if spread.unsupported:
            raise _Unsupported(spread.unsupported)
        if spread.target is not None:
            self._add_scanning(spread, spread.target)
            return
        if not spread.legs or any(leg.commodity not in self._commodities for leg in spread.legs):
            return
        legs = _merged([self._delta_leg(spread, leg) for leg in spread.legs])
        if spread.flat and len({leg.placed.commodity.currency for leg in legs}) > 1:
            raise _Unsupported("a flat credit on legs in different currencies")
        # It is anchored to its rarest leg, so that a commodity which is in many spreads still has a short list.
        rarest = sorted((leg.placed for leg in legs), key=lambda placed: self._mentions[placed.commodity.code])
        self._anchor(rarest[0], r.DELTA_SPREADS, rarest[1].number if rarest[1:] else -1)
        assumed = r.BY_INTER_CREDIT if spread.members_only or not all(leg.whole for leg in legs) else 0
        flags = (False, spread.is_super, spread.flat, spread.members_only, False)
        self._append(legs, ZERO, assumed, len(legs), flags)

    def _delta_leg(self, spread: InterSpread, leg: InterLeg) -> _Leg:
        placed = self._commodities[leg.commodity]
        periods = self._inter_periods(placed, leg.tier)
        rate = spread.rate if leg.rate is None else leg.rate
        if spread.flat:
            credit = Fraction(rate) / (len(spread.legs) if leg.rate is None else 1)
        else:
            credit = Fraction(rate * leg.ratio) / Fraction(10) ** placed.units.delta
        return _Leg(placed, periods, leg.side, leg.ratio, credit, whole=leg.tier == 0)

    def _inter_periods(self, placed: Placed, tier: int) -> range:
        commodity = placed.commodity
        if tier == 0:
            return placed.between()
        periods = placed.tier(placed.monthly_tiers() if commodity.tiers_by_month else commodity.inter_tiers, tier)
        if periods is None:
            raise _Unsupported(f"tier {tier} of {commodity.code}, which is not defined")
        return periods

    def _add_scanning(self, spread: InterSpread, target: InterLeg) -> None:
        if any(leg.required and leg.commodity not in self._commodities for leg in (*spread.legs, target)):
            return
        if target.commodity not in self._commodities:
            raise _Unsupported(f"the target {target.commodity}, which is not defined")
        # The account need not hold the target, so its faults would otherwise go unseen.
        own_fault = self._commodities[target.commodity].commodity.unsupported
        if fault := own_fault or self.commodity_faults.get(target.commodity):
            raise _Unsupported(fault)
        legs = []
        for leg in (*spread.legs, target):
            if (placed := self._commodities.get(leg.commodity)) is not None:
                if self._inter_periods(placed, leg.tier) != placed.between():
                    raise _Unsupported("scanning-based spreading of single tiers")
                legs.append(_Leg(placed, placed.between(), "A", _positive(leg.ratio), required=leg.required))
        if len({leg.placed.number for leg in legs[:-1]}) < len(legs) - 1:
            raise _Unsupported("the same combined commodity in two legs")
        for each in legs[:-1]:
            self._anchor(each.placed, r.ANY_LEG_SPREADS)
        flags = (True, spread.is_super, False, spread.members_only, False)
        self._append(legs[:-1], spread.rate, 0, max(1, spread.legs_min), flags)
        self._append_legs(legs[-1:])

    def _add_unsupported(self, spread: InterSpread, fault: str) -> None:
        target = () if spread.target is None else (spread.target,)
        codes = list(dict.fromkeys(leg.commodity for leg in (*spread.legs, *target)))
        self.spread_faults[len(self._spreads)] = f"the spread of {', '.join(codes)} uses {fault}"
        known = [self._commodities[code] for code in codes if code in self._commodities]
        for placed in known:
            self._anchor(placed, r.ANY_LEG_SPREADS)
        legs = [_Leg(placed, placed.between(), "A", ONE) for placed in known]
        legs_min = max(1, min(2, len(codes), spread.legs_min))
        self._append(legs, ZERO, 0, legs_min, (False, spread.is_super, False, False, True))

    def _anchor(self, placed: Placed, kind: int, other: int = -1) -> None:
        anchor_list = self._period_count + r.COMMODITY_LISTS * placed.number + kind
        self._anchors.append((anchor_list, len(self._spreads), other))

    def _append(self, legs: list[_Leg], rate: Decimal, assumed: int, legs_min: int, flags: tuple[bool, ...]) -> None:
        """Adds a spread. `flags` are the last five fields of `records.Spread`."""
        first = len(self._legs)
        self._spreads.append((first, first + len(legs), scaled(rate), assumed, legs_min, *flags))
        self._append_legs(legs)

    def _append_legs(self, legs: Iterable[_Leg]) -> None:
        for placed, periods, side, ratio, credit, whole, required in legs:
            ratios = scaled(ratio, -placed.units.delta), quotient(ONE, ratio, placed.units.delta)
            sign = 1.0 if side == "A" else -1.0
            self._legs.append(
                (placed.number, periods.start, periods.stop, sign, *ratios, scaled(credit), whole, required)
            )


def _positive(ratio: Decimal) -> Decimal:
    if ratio <= 0:
        raise _Unsupported(f"a spread leg with a ratio of {ratio}")
    return ratio


def _merged(legs: list[_Leg]) -> list[_Leg]:
    """Merges legs with the same periods and side, which would otherwise use the same delta twice."""
    pools: dict[tuple[int, range, str], _Leg] = {}
    for leg in legs:
        _positive(leg.ratio)
        key = (leg.placed.number, leg.periods, leg.side)
        if (twin := pools.get(key)) is not None:
            leg = leg._replace(ratio=leg.ratio + twin.ratio, credit=Fraction(leg.credit) + Fraction(twin.credit))
        pools[key] = leg
    for (_, one, side), (_, other, other_side) in combinations(pools, 2):
        if side == other_side and max(one.start, other.start) < min(one.stop, other.stop):
            raise _Unsupported("a spread whose legs on one side overlap")
    return list(pools.values())
