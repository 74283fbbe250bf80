"""Margins one silo's positions many times over, each time with a few quantities changed."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from marginstream.messages import Amount
from marginstream.methods.batches import batch_of
from marginstream.methods.house_rules import SiloRules
from marginstream.methods.interface import (
    DEFAULT_TERMS,
    NOT_CACHED,
    Batch,
    Calculator,
    Entry,
    Figures,
    Kind,
    Margin,
    ParameterSet,
    Terms,
)
from marginstream.methods.owed import Portfolio, amounts_owed

# Identifies a position: the instrument's row in the parameter set, and which of its quantities is meant.
Key = tuple[int, Kind]
# Hypothetical trades, as the lots to add to each position.
Trial = Mapping[Key, int]

_SPREADABLE = {Kind.LONG: (Kind.INTRA_LONG, Kind.INTER_LONG), Kind.SHORT: (Kind.INTRA_SHORT, Kind.INTER_SHORT)}


class Holding:
    """An account's positions in one silo. A slot of the incremental cache lets a trial cost only what it changes."""

    def __init__(
        self,
        parameters: ParameterSet,
        calculator: Calculator,
        silo: int,
        positions: Mapping[Key, int],
        terms: Terms,
        rules: SiloRules | None,
    ) -> None:
        self.silo = silo
        self.positions = positions
        self._rules = rules
        self._parameters = parameters
        self._calculator = calculator
        self._terms = terms
        self._slot = calculator.new_slot(silo, max(calculator.cache_from, len(positions)))
        # This is how the cached portfolio differs from the positions. The cached one starts flat.
        self._last: Trial = {key: -quantity for key, quantity in positions.items()}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Frees the slot, for a calculator that outlives the holding."""
        if self._slot != NOT_CACHED:
            self._calculator.release(self._slot)

    @cached_property
    def margin(self) -> Margin:
        return self.margins([{}])[0]

    def entries(self, trial: Trial | None = None) -> list[Entry]:
        """Returns the positions after the trial, in a fixed order."""
        held = dict(self.positions)
        for key, lots in (trial or {}).items():
            held[key] = held.get(key, 0) + lots
        return [Entry(row, kind, quantity) for (row, kind), quantity in sorted(held.items()) if quantity]

    def closable(self, key: Key) -> int:
        """Returns the quantity that a trade can take away. No trade changes the spreadable part of a gross one."""
        row, kind = key
        return self.positions.get(key, 0) - sum(self.positions.get((row, k), 0) for k in _SPREADABLE.get(kind, ()))

    def owed(self, margin: Margin) -> Amount | None:
        return margin.requirement if margin.house_requirement is None else margin.house_requirement

    def margins(self, trials: Sequence[Trial]) -> list[Margin]:
        """Returns the margin after each trial, taken by itself. All are computed in one call to the kernel."""
        figures = self.figures(trials)
        margins = figures.margins()
        if (rules := self._rules) is not None:
            held = ([] if rules.sole_multiplier is not None else self.entries(trial) for trial in trials)
            portfolios = (Portfolio(rules, self.silo, self._terms, entries) for entries in held)
            amounts = amounts_owed(self._parameters, self._calculator, figures, portfolios)
            for margin, amount in zip(margins, amounts, strict=True):
                margin.house_requirement = None if margin.requirement is None else amount
        return margins

    def figures(self, trials: Sequence[Trial]) -> Figures:
        if self._slot == NOT_CACHED:
            # The method has no incremental cache, so each trial is a whole portfolio.
            portfolios = [(self.silo, self.entries(trial)) for trial in trials]
            return self._calculator.figures(batch_of(portfolios, self._terms))
        # For each change from one trial to the next: a row, a kind, and the quantity before and after.
        changes: list[int] = []
        starts, last, positions = [0], self._last, self.positions
        for trial in trials:
            for key in trial if trial.keys() == last.keys() else {**last, **trial}:
                if (before := last.get(key, 0)) != (after := trial.get(key, 0)):
                    held = positions.get(key, 0)
                    changes += key[0], key[1], held + before, held + after
            starts.append(len(changes) // 4)
            last = trial
        self._last, count = last, len(trials)
        rows, kinds, quantities_before, quantities = np.array(changes, np.int64).reshape(-1, 4).T.copy()
        batch = Batch(
            np.full(count, self.silo, np.int32),
            np.full(count, self._slot, np.int32),
            np.array(starts, np.int64),
            rows.astype(np.int32),
            kinds.astype(np.int8),
            quantities_before,
            quantities,
            {} if self._terms == DEFAULT_TERMS else dict.fromkeys(range(count), self._terms),
            lambda index: self.entries(trials[index]),
        )
        return self._calculator.figures(batch)
