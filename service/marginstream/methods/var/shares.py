"""Splits a VaR requirement among the positions, by what each loses in the scenarios that set the requirement."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from marginstream.methods.interface import Entry, Kind, Margin
from marginstream.methods.shares import Shares, in_proportion
from marginstream.methods.var.add_on import AddOn, Place, excess
from marginstream.methods.var.attribution import Attribution, limited_shares
from marginstream.methods.var.breakdown import VarWorkings
from marginstream.methods.var.method import Method
from marginstream.methods.var.rules import Positions, is_option, split
from marginstream.methods.var.stress import Stress


def explain_var(
    method: Method, entries: Sequence[Entry], margin: Margin
) -> tuple[dict[tuple[int, Kind], float], VarWorkings]:
    """Returns the shares and breakdown of a margin that has not failed. Rounding aside, the shares add up to it."""
    assert margin.var is not None
    net = [(row, lots) for row, kind, lots in entries if kind == Kind.NET]
    gross = [entry for entry in entries if entry.kind in (Kind.LONG, Kind.SHORT)]
    attribution = Attribution(method, net)
    net_shares = attribution.margin()
    if method.add_on and margin.var.add_on:
        net_shares = net_shares + _AddOnShares(method, method.add_on, net).below(None)
    one_lots = [[(row, 1 if kind == Kind.LONG else -1)] for row, kind, _ in gross]
    gross_lots = np.array([entry.quantity for entry in gross], np.float64)
    shares = np.concatenate([net_shares, gross_lots * [method.lot_margin(*lot) for (lot,) in one_lots]])
    if method.stress and margin.var.sam:
        gross_losses = gross_lots * [float(method.stress.loss(lot)) for lot in one_lots]
        # SAM is stress loss that the other charges leave uncovered, so it falls on the positions that leave some.
        uncovered = np.concatenate([_stress_losses(method.stress, attribution, net), gross_losses]) - shares
        shares = shares + in_proportion(np.maximum(uncovered, 0), margin.var.sam)
    keys = [*((row, Kind.NET) for row, _ in net), *((row, kind) for row, kind, _ in gross)]
    return dict(zip(keys, shares.tolist(), strict=True)), VarWorkings(attribution.groups, attribution.offsets)


def _stress_losses(stress: Stress, attribution: Attribution, net: Positions) -> Shares:
    scenarios = stress.scenarios
    listed = [position for position in net if scenarios.has(position[0])]
    losses = -attribution.option_values(listed) if stress.holds_changes else attribution.no_shares()
    for held in split(listed, lambda row: scenarios.set_of(row).number).values():
        losses += attribution.worst_case("SPF", "stress", None, scenarios, held, [-pnl for pnl in scenarios.pnl(held)])
    return losses if losses.sum() > 0 else attribution.no_shares()


class _AddOnShares:
    """Shares each add-on charge in proportion to the converted lots that each position brings to it."""

    def __init__(self, method: Method, add_on: AddOn, net: Positions) -> None:
        self._add_on = add_on
        self._options = np.array([is_option(method.instruments[row]) for row, _ in net], np.bool_)
        self._converted: dict[Place, Shares] = {}
        for index, (row, lots) in enumerate(net):
            if row in add_on.records:
                record, places = add_on.records[row]
                for place, level in places:
                    if place not in self._converted:
                        self._converted[place] = np.zeros(len(net))
                    self._converted[place][index] = lots * record.multipliers[level].value

    def below(self, parent: Place | None) -> Shares:
        children = (place for place in self._converted if self._add_on.parent(place) == parent)
        return sum(map(self._limited, children), np.zeros(len(self._options)))

    def _limited(self, place: Place) -> Shares:
        add_on, converted = self._add_on, self._converted[place]
        together = apart = self.below(place)
        if any(thresholds := add_on.thresholds(place.group)):
            bpl = add_on.apf.bpls[place.group]
            liquidity = _excess(converted, thresholds.liquidity, bpl)
            concentration = _excess(converted * ~self._options, thresholds.futures_concentration, bpl)
            concentration += _excess(converted * self._options, thresholds.options_concentration, bpl)
            together = max(liquidity, concentration, key=np.sum) if add_on.larger_only else liquidity + concentration
        limit = None if place.direct else add_on.tree.limit(place.group)
        return limited_shares(together, apart, limit) if limit else together


def _excess(converted: Shares, threshold: int, bpl: int) -> Shares:
    total = math.fsum(converted)
    charge = excess(Fraction(total), threshold, bpl)
    return converted * (float(charge) / total if charge else 0.0)
