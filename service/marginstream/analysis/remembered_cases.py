"""Spares the search for the largest order from margining again the silos that the order leaves alone."""

from collections.abc import Mapping, Sequence

from marginstream.methods import ParameterSet, Terms
from marginstream.methods.fill_costs import FillCosts
from marginstream.methods.holding import Key
from marginstream.methods.house_rules import SiloRules
from marginstream.methods.worst_case import WorstCase, WorstCases

_REMEMBERED_MAX = 256


class RememberedCases(WorstCases):
    """Serves one portfolio, so a silo's positions, terms and rules are the same in every question."""

    def __init__(self, parameters: ParameterSet) -> None:
        super().__init__(parameters)
        self._found: dict[tuple[object, ...], WorstCase] = {}

    def of(
        self, silo: int, positions: Mapping[Key, int], terms: Terms, rules: SiloRules, fills: Sequence[FillCosts]
    ) -> WorstCase:
        if (found := self._found.get(question := (silo, *(one.signature for one in fills)))) is None:
            if len(self._found) >= _REMEMBERED_MAX:
                self._found.clear()
            found = self._found[question] = super().of(silo, positions, terms, rules, fills)
        return found
