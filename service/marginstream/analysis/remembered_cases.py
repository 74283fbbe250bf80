"""Spares the search for the largest order from margining the same positions again and again."""

from collections.abc import Mapping, Sequence

from marginstream.methods import ParameterSet, Terms
from marginstream.methods.fill_costs import FillCosts
from marginstream.methods.holding import Holding, Key
from marginstream.methods.house_rules import SiloRules
from marginstream.methods.worst_case import WorstCase, WorstCases

_REMEMBERED_MAX = 256


class RememberedCases(WorstCases):
    """Serves one portfolio, so a silo's positions, terms and rules are the same in every question."""

    def __init__(self, parameters: ParameterSet) -> None:
        super().__init__(parameters)
        self._found: dict[tuple[object, ...], WorstCase] = {}
        self._holdings: dict[int, Holding] = {}

    def of(
        self, silo: int, positions: Mapping[Key, int], terms: Terms, rules: SiloRules, fills: Sequence[FillCosts]
    ) -> WorstCase:
        if (found := self._found.get(question := (silo, *(one.signature for one in fills)))) is None:
            if len(self._found) >= _REMEMBERED_MAX:
                self._found.clear()
            if silo not in self._holdings:
                self._holdings[silo] = Holding(self.parameters, self.calculator, silo, positions, terms, rules)
            found = self._found[question] = self.search(self._holdings[silo], terms, rules, fills)
        return found
