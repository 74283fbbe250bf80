"""Computes the stress add-on (SAM), which is the stress loss beyond the other margin and the silo's threshold."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import Spf
from marginstream.methods.var.rules import Positions, Valuation, split
from marginstream.methods.var.scenarios import Scenarios


def stress_add_on(stress_loss: int | Fraction, margin: int, threshold: int) -> int:
    """Charges the whole excess over the threshold, which is taken from the SPF with no adjustment."""
    return max(0, math.ceil(stress_loss) - margin - threshold)


def holds_changes(options: NDArray[np.bool_], scenarios: Scenarios) -> bool:
    """Tells whether the SPF gives options' changes in value. A negative figure shows it, as no value is negative."""
    return any(
        (table.values.min(axis=1)[scenarios.places[options & (scenarios.table_numbers == number)]] < 0).any()
        for number, table in enumerate(scenarios.tables)
    )


class Stress:
    def __init__(self, catalogue: Catalogue, valuation: Valuation, spf: Spf) -> None:
        self._valuation = valuation
        self.spf = spf
        self.scenarios = Scenarios(spf.tables, catalogue)
        self.holds_changes = holds_changes(valuation.options, self.scenarios)

    def loss(self, positions: Positions) -> Fraction:
        """Returns the worst loss of the positions that the SPF lists, or 0. Different scenario sets do not offset."""
        listed = [position for position in positions if self.scenarios.has(position[0])]
        parts = split(listed, lambda row: self.scenarios.set_of(row).number).values()
        loss = Fraction(-sum(min(self.scenarios.pnl(held)) for held in parts))
        if self.holds_changes:
            loss -= self._valuation.exact_option_value(listed)
        return max(Fraction(), loss)

    def unlisted_reason(self, count: int) -> str:
        positions = "1 position" if count == 1 else f"{count} positions"
        return f"the stress add-on leaves out {positions} that {self.spf.name} does not list"
