"""Finds each instrument's Unit PnL in its file's table, which is large and so is not copied."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import ScenarioKey, ScenarioTable
from marginstream.methods.var.rules import Positions

ABSENT = -1


class ScenarioSet(NamedTuple):
    """A list of scenarios, with the historical ones first. Only instruments with the same set can be added up."""

    number: int
    keys: tuple[ScenarioKey, ...]
    historical_count: int


def _in_order(table: ScenarioTable, keys: tuple[ScenarioKey, ...]) -> ScenarioTable:
    values, deltas = table.values, table.deltas
    if table.keys != keys:
        columns = {key: column for column, key in enumerate(table.keys)}
        order = [columns[key] for key in keys]
        values, deltas = values[:, order], None if deltas is None else deltas[:, order]
    # The kernel reads these with no bounds checks, so their type and shape are made certain here.
    values = np.require(values, np.int32 if values.dtype == np.int32 else np.int64, ("C", "A"))
    deltas = None if deltas is None else np.require(deltas, np.int64, ("C", "A"))
    shape = len(table.codes), len(keys)
    if values.shape != shape or (deltas is not None and deltas.shape != shape):
        raise ValueError(f"a scenario table is not of the shape {shape}")
    return ScenarioTable(keys, table.codes, values, deltas, table.delta_decimals, table.magnitudes)


class Scenarios:
    """The tables of one kind (HSPL, ASPL or SPF), by the catalogue's rows. Codes that no BPF lists are left out."""

    def __init__(self, tables: Iterable[ScenarioTable], catalogue: Catalogue) -> None:
        count = len(catalogue.instruments)
        self.tables: list[ScenarioTable] = []
        self._sets: list[ScenarioSet] = []
        self.table_numbers = np.full(count, ABSENT, np.int64)
        self.places = np.zeros(count, np.int64)
        self.magnitudes = np.zeros(count)
        sets: dict[frozenset[ScenarioKey], ScenarioSet] = {}
        for table in tables:
            if not table.keys:
                continue
            if (shared := sets.get(frozenset(table.keys))) is None:
                keys = tuple(sorted(table.keys, key=lambda key: key[0] != "H"))
                shared = sets[frozenset(keys)] = ScenarioSet(len(sets), keys, sum(kind == "H" for kind, _ in keys))
            ordered = _in_order(table, shared.keys)
            rows = np.fromiter(map(catalogue.rows.get, table.codes, repeat(ABSENT)), np.int64, len(table.codes))
            places = np.flatnonzero(rows != ABSENT)
            self.table_numbers[rows[places]] = len(self.tables)
            self.places[rows[places]] = places
            self.magnitudes[rows[places]] = ordered.magnitudes[places]
            self.tables.append(ordered)
            self._sets.append(shared)

    def require(self, catalogue: Catalogue, method: str) -> None:
        """Refuses an instrument of the method that is in no table."""
        for row in np.flatnonzero((self.table_numbers == ABSENT) & catalogue.of_method(method)).tolist():
            raise catalogue.refusal(
                row, "Instrument Code", f"{catalogue.instruments[row].code} has no {method}SPL records"
            )

    def has(self, row: int) -> bool:
        return bool(self.table_numbers[row] != ABSENT)

    def set_of(self, row: int) -> ScenarioSet:
        return self._sets[self.table_numbers.item(row)]

    def set_numbers(self) -> NDArray[np.int64]:
        """Returns the number of each row's scenario set, or ABSENT for a row that is in no table."""
        return np.array([*(each.number for each in self._sets), ABSENT], np.int64)[self.table_numbers]

    def shared_set(self, positions: Positions) -> ScenarioSet | None:
        """Returns the positions' scenario set, or None if they differ in their scenarios."""
        first = self.set_of(positions[0][0])
        return first if all(self.set_of(row) is first for row, _ in positions) else None

    def scaled_deltas(self, row: int) -> tuple[NDArray[np.int64], Fraction]:
        """Returns an ASPL row's deltas as integers, and what 1 stands for in them."""
        table = self.tables[self.table_numbers[row]]
        assert table.deltas is not None
        return table.deltas[self.places[row]], Fraction(1, 10**table.delta_decimals)

    def pnl(self, positions: Positions) -> list[int]:
        """Returns the profit in each scenario of positions that share their scenarios."""
        fits = sum(abs(lots) * (self.magnitudes.item(row) + 1) for row, lots in positions) < 2.0**62
        total: Any = 0
        for row, lots in positions:
            total += (
                self.tables[self.table_numbers[row]].values[self.places[row]].astype(np.int64 if fits else object)
                * lots
            )
        return list(total.tolist())
