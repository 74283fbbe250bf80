"""A parameter set as the tables that the kernel reads, with the weights that prove its sums safe."""

from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.var.add_on import AddOn, Places
from marginstream.methods.var.commodities import Path, ProductGroup
from marginstream.methods.var.kernel import layout
from marginstream.methods.var.kernel.forest import Forest, common_denominator
from marginstream.methods.var.kernel.layout import LOT_SCALE, NONE, UNBOUNDED, VALUE_SCALE, Row, Silo
from marginstream.methods.var.kernel.vectors import WIDE
from marginstream.methods.var.method import Method
from marginstream.methods.var.rules import Gap
from marginstream.methods.var.scenarios import ABSENT, Scenarios
from marginstream.native.machine import address_of

# Covers the rounding of the floats in which weights are worked out.
_HEADROOM = 1.001
# Each level of a tree may round an amount up by a yen.
_ROUNDING_YEN = 64


class SiloSize(NamedTuple):
    node_count: int
    all_vectors_bytes: int
    largest_vector_bytes: int


def _scaled(numbers: list[Fraction], scale: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Each times the scale, rounded down and held within UNBOUNDED; and whether that was not whole."""
    # On Python's integers, which cannot wrap, but in numpy's loops. Readers give equal numbers one object.
    _, firsts, places = np.unique(
        np.fromiter(map(id, numbers), np.uint64, len(numbers)), return_index=True, return_inverse=True
    )
    ratios = chain.from_iterable(map(Fraction.as_integer_ratio, map(numbers.__getitem__, firsts.tolist())))
    numerators, denominators = np.fromiter(ratios, object, 2 * len(firsts)).reshape(-1, 2).T
    scaled = numerators * scale
    return (scaled // denominators).clip(-UNBOUNDED, UNBOUNDED).astype(np.int64)[places], (scaled % denominators != 0)[
        places
    ]


def _commonest(numbers: NDArray[np.int64]) -> int:
    """The place of the first of the commonest number."""
    return int(np.argmax(numbers == np.bincount(numbers).argmax()))


def _threshold(yen: int | None) -> int:
    return NONE if yen is None else min(yen, UNBOUNDED)


class Plan:
    """Holds on to all the memory that its addresses point into."""

    def __init__(self, method: Method) -> None:
        self.method = method
        count = len(method.instruments)
        self.rows = np.zeros(count, Row.dtype)
        self.rows["silo"] = method.row_silos
        for figure in ("long_margin", "short_margin", "long_stress", "short_stress"):
            self.rows[figure] = NONE
        self.rows["long_tail"] = self.rows["short_tail"] = layout.TOO_LARGE
        self._forests = [Forest() for _ in method.silos]
        # For one lot: the most that it adds to an amount in yen, and to a sum of scaled deltas or lots.
        self._yen = method.historical.scenarios.magnitudes + method.alternative.scenarios.magnitudes + _ROUNDING_YEN
        self._scaled = np.zeros(count)
        self._exact_only = np.zeros(count, np.bool_)
        # (row, node, factor), with each row's in the order that the kernel takes them.
        self._terms = [np.zeros((0, 3), np.int64)]

        self._place_historical()
        self._place_alternative()
        if method.add_on:
            self._place_add_on(method.add_on)
            self._place_unlisted(method.add_on)
        self.rows["gaps"][method.gaps.rows_in_doubt] |= Gap.VAR_FILE
        self._place_stress()
        self._value_options()
        self.terms = self._gather_terms()
        self._weigh()

        self.nodes = [forest.table() for forest in self._forests]
        self.sizes = [
            SiloSize(len(nodes), int(nodes["vector_bytes"].sum()), int(nodes["vector_bytes"].max()))
            for nodes in self.nodes
        ]
        self.scenario_count_max = max((int(nodes["scenario_count"].max()) for nodes in self.nodes), default=0)
        self.silos = np.array(
            [
                (
                    address_of(nodes),
                    len(nodes),
                    _threshold(method.stress_threshold(silo)),
                    _threshold(method.gaps.sam_doubt_from[silo]),
                    method.gaps.apf_in_doubt,
                )
                for silo, nodes in enumerate(self.nodes)
            ],
            Silo.dtype,
        )

    def _locate(self, scenarios: Scenarios, field: str) -> None:
        for number, table in enumerate(scenarios.tables):
            rows = np.flatnonzero(scenarios.table_numbers == number)
            cells = scenarios.places[rows] * len(table.keys)
            self.rows[field][rows] = address_of(table.values) + cells * table.values.itemsize
            self.rows[f"{field}_size"][rows] = table.values.itemsize
            if table.deltas is not None:
                self.rows["deltas"][rows] = address_of(table.deltas) + cells * table.deltas.itemsize

    def _place(self, rows: NDArray[np.int64], sets: NDArray[np.int64], usual: int, forest: Forest, node: int) -> None:
        """A leaf adds up one set of scenarios, so an instrument with another goes the exact way."""
        self.rows["node"][rows] = node
        self._exact_only[rows] |= (sets[rows] != sets[usual]) | (node in forest.exact_only)

    def _place_historical(self) -> None:
        historical = self.method.historical
        self._locate(historical.scenarios, "pnl")
        too_far = layout.NARROW_MAX + 1
        self.rows["reach"] = np.where(self.rows["pnl_size"] == WIDE, too_far, historical.scenarios.magnitudes)
        sets = historical.scenarios.set_numbers()
        catalogue = self.method.catalogue
        for number, (method, group) in enumerate(catalogue.groups):
            if method == "H":
                rows = np.flatnonzero(catalogue.group_of == number)
                forest, usual = self._forests[self.method.row_silos[rows[0]]], int(rows[_commonest(sets[rows])])
                node = forest.historical_group(historical, group, historical.scenarios.set_of(usual))
                self._place(rows, sets, usual, forest, node)

    def _conversions(self, product: ProductGroup, row: int) -> list[Fraction]:
        """For each level, what turns the row's scaled deltas into lots of that level's base."""
        instrument = self.method.instruments[row]
        own_lots = self.method.alternative.scenarios.scaled_deltas(row)[1] * product.own_lots(instrument)
        return [own_lots * multiplier.value for multiplier in instrument.multipliers]

    def _place_alternative(self) -> None:
        alternative = self.method.alternative
        self._locate(alternative.scenarios, "pnl")
        sets = alternative.scenarios.set_numbers()
        conversions: dict[int, list[Fraction]] = {}
        by_level: dict[Path, list[Fraction]] = {path: [] for path in alternative.groups}
        for product in alternative.products.values():
            for row in product.rows:
                conversions[row] = self._conversions(product, row)
                for level, conversion in enumerate(conversions[row]):
                    by_level[product.path[: level + 1]].append(conversion)
        scales = {path: common_denominator(fractions) for path, fractions in by_level.items()}
        for product in alternative.products.values():
            for silo in {self.method.row_silos[row] for row in product.rows}:
                rows = [row for row in product.rows if self.method.row_silos[row] == silo]
                months, scale = self._scale_deltas(product, rows)
                forest, usual = self._forests[silo], rows[_commonest(sets[rows])]
                node = forest.product_group(
                    alternative, product, alternative.scenarios.set_of(usual), months, scale, scales
                )
                self._place(np.array(rows), sets, usual, forest, node)
            for row in product.rows:
                self._exact_only[row] |= len(conversions[row]) < len(product.path)
                for level, conversion in enumerate(conversions[row]):
                    factor = int(conversion * scales[product.path[: level + 1]])
                    self._terms.append(np.array([(row, 0, self._delta_factor(row, factor))]))

    def _scale_deltas(self, product: ProductGroup, rows: list[int]) -> tuple[int, int]:
        """Returns the number of months, and the denominator that makes every delta a whole number."""
        alternative, instruments = self.method.alternative, self.method.instruments
        units = [alternative.scenarios.scaled_deltas(row)[1] * product.standard_lots(instruments[row]) for row in rows]
        scale = common_denominator(units)
        months: dict[tuple[str, str], int] = {}
        for row, unit in zip(rows, units, strict=True):
            self.rows["month"][row] = months.setdefault(alternative.month(row), len(months))
            self.rows["delta_factor"][row] = self._delta_factor(row, int(unit * scale))
            self._yen[row] += self._largest_delta(row) * float(min(unit * (product.sfr or 0), Fraction(UNBOUNDED)))
        return len(months), scale

    def _largest_delta(self, row: int) -> float:
        deltas: list[int] = self.method.alternative.scenarios.scaled_deltas(row)[0].tolist()
        return float(max(1, max(deltas), -min(deltas)))

    def _delta_factor(self, row: int, factor: int) -> int:
        factor = max(-UNBOUNDED, min(factor, UNBOUNDED))
        self._scaled[row] = max(self._scaled[row], self._largest_delta(row) * abs(factor))
        return factor

    def _place_add_on(self, add_on: AddOn) -> None:
        alike: dict[tuple[int, Places], list[int]] = {}
        for row, (_, places) in add_on.records.items():
            alike.setdefault((self.method.row_silos[row], places), []).append(row)
        for (silo, places), members in alike.items():
            forest, rows = self._forests[silo], np.array(members)
            multipliers = [add_on.records[row][0].multipliers for row in members]
            for place, level in places:
                node = forest.add_on_group(add_on, place)
                factors, rounded = _scaled([levels[level].value for levels in multipliers], LOT_SCALE)
                self.rows["rounded"][rows] |= rounded
                self._exact_only[rows] |= node in forest.exact_only
                self._terms.append(np.column_stack([rows, np.full(len(rows), node), factors]))

    def _place_unlisted(self, add_on: AddOn) -> None:
        terms = []
        for row, bounds in self.method.gaps.bounds.items():
            forest = self._forests[self.method.row_silos[row]]
            self.rows["gaps"][row] = Gap.APF_INSTRUMENT
            for place, bound in bounds.items():
                node = forest.add_on_group(add_on, place)
                self._exact_only[row] |= node in forest.exact_only
                terms.append((row, node, min(int(bound * LOT_SCALE), UNBOUNDED)))
        self._terms.append(np.array(terms, np.int64).reshape(-1, 3))

    def _place_stress(self) -> None:
        stress = self.method.stress
        if stress is None:
            return
        self._locate(stress.scenarios, "stress_pnl")
        self._yen += stress.scenarios.magnitudes
        sets = stress.scenarios.set_numbers()
        for silo, forest in enumerate(self._forests):
            if self.method.is_stressed(silo):
                members = self.rows["silo"] == silo
                for number in np.unique(sets[members]).tolist():
                    rows = np.flatnonzero(members & (sets == number))
                    self.rows["stress_node"][rows] = (
                        layout.UNLISTED if number == ABSENT else forest.stress_set(stress.scenarios.set_of(rows[0]))
                    )

    def _value_options(self) -> None:
        options = np.flatnonzero(self.method.valuation.options)
        instruments = [self.method.instruments[row] for row in options.tolist()]
        # Sizes are nearly always whole, and a product of fractions is slow.
        sizes, odd_sizes = _scaled([instrument.size for instrument in instruments], 1)
        prices, odd_prices = _scaled([instrument.price for instrument in instruments], VALUE_SCALE)
        too_large = np.abs(prices.astype(np.float64) * sizes) >= UNBOUNDED
        values = np.where(too_large, 0, prices) * sizes
        for place in np.flatnonzero(odd_sizes | odd_prices | too_large).tolist():
            (value,), (rounded,) = _scaled([instruments[place].price * instruments[place].size], VALUE_SCALE)
            values[place] = UNBOUNDED if rounded else value
        self.rows["is_option"][options] = 1
        self.rows["value"][options] = values
        self._yen += np.abs(self.rows["value"]) / VALUE_SCALE

    def _gather_terms(self) -> NDArray[np.int64]:
        terms = np.concatenate(self._terms)
        self._terms.clear()
        np.maximum.at(self._scaled, terms[:, 0], np.abs(terms[:, 2]) + 1.0)
        counts = np.bincount(terms[:, 0], minlength=len(self.rows))
        self.rows["term_count"] = counts
        self.rows["first_term"] = np.cumsum(counts) - counts
        return np.ascontiguousarray(terms[np.argsort(terms[:, 0], kind="stable"), 1:])

    def _weigh(self) -> None:
        weights = np.maximum(self._yen * layout.YEN_WEIGHT, self._scaled) * _HEADROOM
        weights[self._exact_only] = UNBOUNDED
        self.rows["weight"] = weights.clip(layout.WEIGHT_MIN, UNBOUNDED).astype(np.int64)
