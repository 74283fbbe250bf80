"""The stress add-on (SAM): stress loss beyond the other margin and the silo's threshold."""

import math

import numpy as np

from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import Spf
from marginstream.methods.var.rules import Positions, Valuation, is_option, split
from marginstream.methods.var.scenarios import Scenarios


def stress_add_on(stress_loss: int, margin: int, threshold: int) -> int:
    """The SPF's threshold is final, and the excess is charged in full."""
    return max(0, stress_loss - margin - threshold)


def holds_changes(catalogue: Catalogue, scenarios: Scenarios) -> bool:
    """An option's value cannot be negative, so a file with such a figure gives changes in value."""
    options = np.array([is_option(instrument) for instrument in catalogue.instruments], np.bool_)
    return any(
        (table.values.min(axis=1)[scenarios.places[options & (scenarios.table_numbers == number)]] < 0).any()
        for number, table in enumerate(scenarios.tables)
    )


class Stress:
    def __init__(self, catalogue: Catalogue, valuation: Valuation, spf: Spf) -> None:
        self._valuation = valuation
        self.spf = spf
        self.scenarios = Scenarios(spf.tables, catalogue)
        self.holds_changes = holds_changes(catalogue, self.scenarios)

    def loss(self, positions: Positions) -> int:
        """Of the positions that the SPF lists. Those that differ in their scenarios do not offset."""
        listed = [position for position in positions if self.scenarios.has(position[0])]
        parts = split(listed, lambda row: self.scenarios.set_of(row).number).values()
        loss = -sum(min(self.scenarios.pnl(held)) for held in parts)
        return math.ceil(loss - self._valuation.exact_option_value(listed)) if self.holds_changes else loss

    def unlisted_reason(self, count: int) -> str:
        positions = "1 position" if count == 1 else f"{count} positions"
        return f"the stress add-on leaves out {positions} that {self.spf.name} does not list"
