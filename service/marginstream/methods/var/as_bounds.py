"""The parts of `bounds.py` that are AS-VaR's: the charge for calendar spreads, and the inter-commodity credit.

Both count the overlap of a long and a short side. For two sides `x` and `y` that is (|x| + |y| − |x + y|) / 2, so
neither departs from a convex function except where a sum of deltas changes its sign.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.var.commodities import Child, Path, ProductGroup
from marginstream.methods.var.method import Method

# The least and the most lots.
Lots = tuple[int, int]
# The least and the most that an amount can be. Where it depends on the scenario, each is a row of an array.
Interval = NDArray[np.float64]

# This covers the rounding of floats.
_MARGIN_OF_ERROR = 1 + 1e-9


class _Credit(NamedTuple):
    """What is known of one group's credit, in lots of its base. Each of those is worth `rate`."""

    rate: int
    least: float
    most: float
    # For each base, its converted lots and those of the other children. It is None unless they are linear in the lots.
    sides: list[tuple[Interval, Interval]] | None
    # The most converted lots that the moves can add or take away.
    moved: float


def as_var_above_corners(method: Method, box: Mapping[int, Lots], moves: Mapping[int, Lots]) -> float:
    bound = 0.0
    for product, months, _ in _spreads(method, box, moves):
        bound += (product.sfr or 0) * np.minimum(_kink(np.sum(months, axis=0)) / 2, _most_spreads(months)).max()
    for credit in _credits(method, box, moves):
        lots = credit.most - credit.least
        if credit.sides is not None:
            lots = min(lots, max(float(_kink(base) + _kink(rest)) / 2 for base, rest in credit.sides))
        bound += credit.rate * lots
    return bound * _MARGIN_OF_ERROR


def as_var_above_apart(method: Method, box: Mapping[int, Lots], moves: Mapping[int, Lots]) -> float:
    """A lot can make at most its own delta of spreads, and undo at most its own share of a credit."""
    bound = 0.0
    for product, months, moved in _spreads(method, box, moves):
        bound += (product.sfr or 0) * np.minimum(moved, _most_spreads(months)).max()
    for credit in _credits(method, box, moves):
        lots = credit.most - credit.least
        bound += credit.rate * (lots if credit.sides is None else min(lots, credit.moved))
    return bound * _MARGIN_OF_ERROR


def _kink(interval: Interval) -> NDArray[np.float64]:
    """Returns how far |x| can be below the line that joins its values at the ends of the interval."""
    below, above = np.maximum(-interval[0], 0), np.maximum(interval[1], 0)
    kink: NDArray[np.float64] = 2 * below * above / np.maximum(below + above, 1e-300)
    return kink


def _most_spreads(months: Iterable[Interval]) -> NDArray[np.float64]:
    lows, highs = np.array(list(months)).swapaxes(0, 1)
    most: NDArray[np.float64] = np.minimum(np.maximum(-lows, 0).sum(axis=0), np.maximum(highs, 0).sum(axis=0))
    return most


def _deltas(method: Method, row: int, lots: Lots) -> Interval:
    """Returns the least and the most delta of a position, in each scenario."""
    deltas, unit = method.as_var.scenarios.scaled_deltas(row)
    return np.sort(np.outer(np.array(lots, np.float64), deltas * float(unit)), axis=0)


def _rows_by_product(method: Method, rows: Iterable[int]) -> dict[str, list[int]]:
    by_product = defaultdict(list)
    for row in rows:
        if (instrument := method.instruments[row]).method == "A":
            by_product[instrument.product_group].append(row)
    return by_product


def _spreads(
    method: Method, box: Mapping[int, Lots], moves: Mapping[int, Lots]
) -> Iterator[tuple[ProductGroup, list[Interval], NDArray[np.float64]]]:
    """Yields each product group in which the moves may change a spread, its months' deltas, and the moves' own."""
    as_var, moved_products = method.as_var, _rows_by_product(method, moves)
    held = _rows_by_product(method, box) if moved_products else {}
    for name, moved_rows in moved_products.items():
        product, rows = as_var.products[name], held[name]
        # Instruments that differ in their scenarios cannot be margined together at all.
        if len(set(map(as_var.month, rows))) < 2 or as_var.scenarios.shared_set([(row, 1) for row in rows]) is None:
            continue
        months: dict[Hashable, Interval] = {}
        factors = {row: float(product.standard_lots(method.instruments[row])) for row in rows}
        for row in rows:
            month = as_var.month(row)
            months[month] = months.get(month, 0) + _deltas(method, row, box[row]) * factors[row]
        moved = np.sum([abs(_deltas(method, row, moves[row])).max(axis=0) * factors[row] for row in moved_rows], axis=0)
        yield product, list(months.values()), moved


def _credits(method: Method, box: Mapping[int, Lots], moves: Mapping[int, Lots]) -> Iterator[_Credit]:
    """Yields the credit of each group that is above one of the moves, and could give one."""
    as_var = method.as_var
    moved_paths = [as_var.products[name].path for name in _rows_by_product(method, moves)]
    held = _rows_by_product(method, box) if moved_paths else {}
    for path in {whole[: depth + 1] for whole in moved_paths for depth in range(len(whole))}:
        group, children = as_var.groups[path], defaultdict[Child, list[int]](list)
        for name, rows in held.items():
            if (product := as_var.products[name]).path[: len(path)] == path:
                children[product.child_at(len(path) - 1)] += rows
        if group.bpl and len(children) > 1 and group.bases and group.bases <= children.keys():
            yield _credit(method, path, children, box, moves)


def _credit(
    method: Method, path: Path, children: Mapping[Child, list[int]], box: Mapping[int, Lots], moves: Mapping[int, Lots]
) -> _Credit:
    group, level = method.as_var.groups[path], len(path) - 1
    converted = {child: np.zeros(2) for child in children}
    # Before April 2026 the cap on a credit was not convex, so any of the credit may go.
    may_vanish, is_linear, moved = not method.valuation.risk_floored, True, 0.0
    for child, rows in children.items():
        for row in rows:
            instrument = method.instruments[row]
            if level >= len(instrument.multipliers):
                may_vanish = True
                continue
            own_lots = method.as_var.products[instrument.product_group].own_lots(instrument)
            factor = float(own_lots * instrument.multipliers[level].value)
            # An option counts by its delta in the worst scenario, which may be any.
            deltas = _deltas(method, row, box[row]) * factor
            converted[child] += deltas.min(), deltas.max()
            is_linear &= bool((deltas == deltas[:, :1]).all())
            moved += abs(_deltas(method, row, moves[row]) * factor).max() if row in moves else 0
    total = sum(converted.values())
    sides = [(converted[base], total - converted[base]) for base in group.bases]
    least = 0 if may_vanish else min(_overlap(base[0], base[1], rest[1], rest[0]) for base, rest in sides)
    most = min(_overlap(base[1], base[0], rest[0], rest[1]) for base, rest in sides)
    return _Credit(2 * (group.bpl or 0), least, most, sides if is_linear and not may_vanish else None, moved)


def _overlap(base_if_long: float, base_if_short: float, rest_if_short: float, rest_if_long: float) -> float:
    return max(0, min(base_if_long, -rest_if_short), min(-base_if_short, rest_if_long))
