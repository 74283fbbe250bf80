"""Computes the add-on charge for positions that are large against a day's trading."""

import math
from fractions import Fraction
from operator import attrgetter
from typing import NamedTuple

from marginstream.errors import InputError
from marginstream.methods.interface import AMBIGUOUS, UNKNOWN
from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import Apf, ApfInstrument, Thresholds
from marginstream.methods.var.rules import CalculationError, Positions, is_option, limit_offset
from marginstream.methods.var.trees import Tree

_ROOT_SCALE = 10**60
_GROUP = attrgetter("group")


class Place(NamedTuple):
    """A group in which positions are counted. Those booked `direct` on a parent count as one more child of it."""

    group: str
    direct: bool = False


# The places in which an instrument is counted, each with the level whose multiplier applies there.
Places = tuple[tuple[Place, int], ...]


def excess(lots: Fraction, threshold: int, bpl: int) -> Fraction:
    """Closing takes |lots| / threshold holding periods, and risk grows with the square root of time."""
    size = abs(lots)
    if not threshold or size <= threshold:
        return Fraction()
    periods = size / threshold
    # This root is exact whenever it is rational, so a charge that is a whole number is not rounded up a yen.
    root = Fraction(
        math.isqrt(periods.numerator * periods.denominator * _ROOT_SCALE**2), periods.denominator * _ROOT_SCALE
    )
    return size * bpl * (root - 1)


def group_charge(futures: Fraction, options: Fraction, thresholds: Thresholds, bpl: int, larger_only: bool) -> int:
    liquidity = excess(futures + options, thresholds.liquidity, bpl)
    concentration = excess(futures, thresholds.futures_concentration, bpl) + excess(
        options, thresholds.options_concentration, bpl
    )
    return math.ceil(max(liquidity, concentration) if larger_only else liquidity + concentration)


class AddOn:
    def __init__(self, catalogue: Catalogue, apf: Apf, larger_only: bool) -> None:
        self._instruments = catalogue.instruments
        self.apf = apf
        self.larger_only = larger_only
        self.tree = Tree(apf.ratios, apf.name)
        self.tree.require_limits()
        # Each listed row's APF record and the places in which it is counted. `unlisted` deals with the other rows.
        self.records: dict[int, tuple[ApfInstrument, Places]] = {}
        known: dict[tuple[str, ...], Places] = {}
        for record in apf.instruments:
            groups = tuple(map(_GROUP, record.multipliers))
            places = known.get(groups) or known.setdefault(groups, self._places(groups, record.line))
            row = catalogue.find(record.code or record.contract)
            if row == AMBIGUOUS:
                cause = "it is blank, and the description fits several instruments"
                raise InputError(cause, apf.name, record.line, "Instrument Code")
            if row in self.records:
                cause = f"line {self.records[row][0].line} is for the same instrument"
                raise InputError(cause, apf.name, record.line, "Instrument Code")
            if row != UNKNOWN:
                self.records[row] = record, places

    def _places(self, groups: tuple[str, ...], line: int) -> Places:
        parents = {self.tree.parent(group) for group in groups}
        if skipped := parents - {"", *groups}:
            cause = f"the levels leave out {min(skipped)}, which a RATIO record puts above one of them"
            raise InputError(cause, self.apf.name, line, "Aggregation Group")
        # A group that is named at several levels counts once.
        levels = {Place(group): groups.index(group) for group in groups}
        booked_on = (group for group in groups if self.tree.limit(group) and group not in parents)
        return tuple((levels | {Place(group, True): groups.index(group) for group in booked_on}).items())

    def parent(self, place: Place) -> Place | None:
        group = place.group if place.direct else self.tree.parent(place.group)
        return Place(group) if group else None

    def thresholds(self, group: str) -> Thresholds:
        return self.apf.thresholds.get(group, Thresholds())

    def charge(self, positions: Positions) -> int:
        return self._below(None, self.converted(positions))

    def converted(self, positions: Positions) -> dict[Place, list[Fraction]]:
        """Returns each place's converted lots of futures and of options. An option's multiplier includes its delta."""
        lots_by_place: dict[Place, list[Fraction]] = {}
        for row, lots in positions:
            if row in self.records:
                record, places = self.records[row]
                for place, level in places:
                    sides = lots_by_place.setdefault(place, [Fraction(), Fraction()])
                    sides[is_option(self._instruments[row])] += lots * record.multipliers[level].value
        return lots_by_place

    def _below(self, parent: Place | None, lots_by_place: dict[Place, list[Fraction]]) -> int:
        return sum(self._limited(place, lots_by_place) for place in lots_by_place if self.parent(place) == parent)

    def _limited(self, place: Place, lots_by_place: dict[Place, list[Fraction]]) -> int:
        thresholds = self.thresholds(place.group)
        together = apart = self._below(place, lots_by_place)
        if any(thresholds):
            if place.group not in self.apf.bpls:
                raise CalculationError(f"{self.apf.name} has a threshold and no BPL for the group {place.group}")
            futures, options = lots_by_place[place]
            together = group_charge(futures, options, thresholds, self.apf.bpls[place.group], self.larger_only)
        limit = None if place.direct else self.tree.limit(place.group)
        return limit_offset(together, apart, limit) if limit else together
