"""The cells and groups of `kernel/records.py`, for every outcome at once, and the tables that they are made from."""

from collections.abc import Callable, Iterable
from enum import Enum
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.span.bounds.forms import NOISE, ZERO, Form
from marginstream.methods.span.files import SCENARIO_COUNT

# A *line* is some lots of one contract. Its first columns are their losses in money. The last two are 0 except for
# lots apart, where they say how many times the line the lots can rise and fall from none.
DELTA, RISE, FALL = range(SCENARIO_COUNT, SCENARIO_COUNT + 3)
Floats = NDArray[np.float64]


class Lazy(dict[int, Any]):
    """Makes each item when it is first asked for."""

    def __init__(self, make: Callable[[int], Any]) -> None:
        self._make = make

    def __missing__(self, key: int) -> Any:
        self[key] = item = self._make(key)
        return item


def plain(records: Any) -> Lazy:
    """Gives a kernel's records as objects with doubles for double-doubles, which Python reads far faster."""

    def make(index: int) -> SimpleNamespace:
        return SimpleNamespace(**{name: records[name][index].real.tolist() for name in records.dtype.names})

    return Lazy(make)


class Use(Enum):
    """A spread keeps its cells' net delta if its sides are even, and an intercommodity leg shrinks it towards 0."""

    KEEPS, SHRINKS, SHIFTS = range(3)


class Cell:
    def __init__(self, period: int) -> None:
        self.period = period
        # `long` and `short` are the sizes of the delta that remains, and `used` is what spreads have consumed.
        self.delta = self.long = self.short = self.used = ZERO
        # The losses are `middle`, plus each of `lines` times a number from -1 to 1, give or take `blur`.
        self.middle: Floats = np.zeros(FALL + 1)
        self.lines: list[Floats] = []
        self.blur = 0.0
        self.is_always_held = False

    def first_delta(self) -> Form:
        if not self.lines:
            return Form.between(delta := float(self.middle[DELTA]), delta)
        return linear(float(self.middle[DELTA]), *np.array(self.lines)[:, DELTA:].T)


class Group:
    def __init__(self, commodity: int, part: int) -> None:
        self.commodity, self.part = commodity, part
        self.cells: dict[int, Cell] = {}
        # What spreads add to the risk: their charges, less their credits, and their change to the delivery charge.
        self.spreads = ZERO
        # For each leg that has earned credit, by its periods, whether it is whole, and the sign of its delta.
        self.earnings: dict[tuple[int, int, bool, float], Earning] = {}
        # The cells that each earlier spread may have used, and what it did to their net delta.
        self.uses: list[tuple[set[Cell], Use]] = []
        # The most that the convex charges other than scan risk can be, and that the lots apart can add to all of them.
        self.charges = self.apart_cost = 0.0
        # The largest size of its option value, in the currency of the result.
        self.value = 0.0
        # The account types that it may have, and those that it always has, as bits.
        self.types = self.sure_types = 0
        # Whether its risk depends on what the bound is about: the ranges, or the lots apart.
        self.varies = False
        # Whether a scanning-based spread has merged deltas that were partly used.
        self.is_mixed = False
        # Whether nothing is known of its risk but that it is from 0 to its largest.
        self.is_unknown = False

    def cell(self, period: int) -> Cell:
        if period not in self.cells:
            self.cells[period] = Cell(period)
            self.cells = dict(sorted(self.cells.items()))
        return self.cells[period]

    def between(self, first: int, end: int) -> list[Cell]:
        return [cell for period, cell in self.cells.items() if first <= period < end]


class Earning:
    """The multiple of a leg's weighted futures price risk that it is credited."""

    def __init__(self) -> None:
        self.form = ZERO
        # It is at most this times the leg's first net delta, which then has the sign of the earning. It may be inf.
        self.rate = 0.0


def linear(middle: float, slopes: Floats, rise: Floats, fall: Floats) -> Form:
    """Returns the form of something that each of some lines moves by its slope."""
    radius = float(np.abs(slopes).sum())
    above, below = (float(np.maximum(slopes * a, -slopes * b).sum()) for a, b in ((rise, fall), (fall, rise)))
    return Form.between(middle - radius, middle + radius, above / (radius or 1), below / (radius or 1))


def remaining(cells: Iterable[Cell]) -> Form:
    total = ZERO
    for cell in cells:
        total = total.plus(cell.long).plus(cell.short, -1)
    return total


def losses(cells: list[Cell]) -> tuple[Floats, float]:
    """Returns the cells' middle as the first row of a matrix, with their lines below it, and their blur."""
    matrix = np.array([sum(cell.middle for cell in cells), *(line for cell in cells for line in cell.lines)])
    return matrix, sum(cell.blur for cell in cells)


def highest(matrix: Floats) -> Any:
    """Returns the most that each column of a middle and its lines can be."""
    radius = np.abs(matrix[1:]).sum(axis=0)
    total = matrix[0] + radius
    return total * (np.abs(total) > NOISE * radius)


def tiers(cells: Iterable[Cell], periods: Lazy, field: str = "scan_tier") -> list[list[Cell]]:
    return [list(run) for _, run in groupby(cells, lambda cell: getattr(periods[cell.period], field))]


def has_nested_tiers(group: Group, periods: Lazy) -> bool:
    """The kernel splits a tier at an inner one only while that is held, so the risk can jump."""
    for field in ("scan_tier", "minimum_tier") if len(group.cells) > 2 else ():
        numbers = [getattr(periods[run[0].period], field) for run in tiers(group.cells.values(), periods, field)]
        if len(set(numbers)) < len(numbers):
            return True
    return False
