"""Computes HS-VaR: expected shortfall, with offsets between groups limited by the HSRATIO tree."""

import math
from collections.abc import Sequence

from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import ALL_GROUPS, Tail, Vpf
from marginstream.methods.var.rules import Assumed, CalculationError, Positions, Valuation, limit_offset, split
from marginstream.methods.var.scenarios import Scenarios
from marginstream.methods.var.trees import Tree


def expected_shortfall(historical: Sequence[int], stress: Sequence[int], tail: Tail) -> int:
    """Returns the mean loss of the worst scenarios, of which the last counts in part."""
    pool = sorted([*historical, *sorted(stress)[: tail.stress_count]])
    count = len(pool) * (100 - tail.confidence) / 100
    whole = math.floor(count)
    return math.ceil(-(sum(pool[:whole]) + (count - whole) * pool[whole]) / count)


class Historical:
    """HS-VaR, JSCC's historical simulation method, for one parameter set."""

    def __init__(self, catalogue: Catalogue, valuation: Valuation, vpf: Vpf) -> None:
        self._instruments = catalogue.instruments
        self._valuation = valuation
        self._vpf = vpf
        self.tree = Tree(vpf.hs_ratios, vpf.name)
        self.tree.require_limits()
        self.scenarios = Scenarios((table for bpf in catalogue.bpfs for table in bpf.hs_tables), catalogue)
        self.scenarios.require(catalogue, "H")

    def tail(self, group: str) -> Tail | None:
        """Returns the group's own VAR record, else its nearest ancestor's, else the one for all groups."""
        tails = self._vpf.tails
        return next((tails[name] for name in (*reversed(self.tree.path(group)), ALL_GROUPS) if name in tails), None)

    def amount(self, positions: Positions) -> tuple[int, Assumed]:
        total, assumed = 0, Assumed.NONE
        for root, held in split(positions, lambda row: self._path(row)[0]).items():
            limited, together = self._limited(root, held)
            total += limited
            if limited != together:
                assumed = Assumed.OFFSET_LIMIT
        return total, assumed

    def _path(self, row: int) -> tuple[str, ...]:
        return self.tree.path(self._instruments[row].group)

    def _limited(self, group: str, positions: Positions) -> tuple[int, int | None]:
        """Returns the group's amount with its offset limit and without it. The latter is None if scenarios differ."""
        limit = self.tree.limit(group)
        if limit is None:
            amount = self._leaf(group, positions)
            return amount, amount
        depth = len(self.tree.path(group))
        # Positions booked on the group itself form one more child.
        apart = sum(
            self._limited(child[0], held)[0] if child else self._leaf(group, held)
            for child, held in split(positions, lambda row: self._path(row)[depth : depth + 1]).items()
        )
        together = self._together(group, positions)
        return limit_offset(apart if together is None else together, apart, limit), together

    def _leaf(self, group: str, positions: Positions) -> int:
        amount = self._together(group, positions)
        if amount is None:
            raise CalculationError(f"the instruments held in the group {group} differ in their scenarios")
        return amount

    def _together(self, group: str, positions: Positions) -> int | None:
        shared = self.scenarios.shared_set(positions)
        if shared is None:
            return None
        tail = self.tail(group)
        if tail is None:
            raise CalculationError(f"{self._vpf.name} has no VAR record for the group {group} or any above it")
        if not shared.historical_count:
            raise CalculationError(f"the group {group} has no historical scenarios")
        pnl = self.scenarios.pnl(positions)
        historical, stress = pnl[: shared.historical_count], pnl[shared.historical_count :]
        if len(stress) < tail.stress_count:
            raise CalculationError(
                f"the group {group} needs {tail.stress_count} stress scenarios and has {len(stress)}"
            )
        return self._valuation.amount(positions, expected_shortfall(historical, stress, tail))
