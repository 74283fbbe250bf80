"""Turns the groups of one silo into the kernel's table of nodes."""

import math
from collections.abc import Hashable, Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from marginstream.methods.var.add_on import AddOn, Place
from marginstream.methods.var.as_var import Alternative
from marginstream.methods.var.commodities import Child, Path, ProductGroup
from marginstream.methods.var.files import OffsetLimit
from marginstream.methods.var.hs_var import Historical
from marginstream.methods.var.kernel import records as r
from marginstream.methods.var.kernel.records import CONSTANT_MAX, LOT_SCALE, SCENARIOS_MAX, UNBOUNDED, Node
from marginstream.methods.var.kernel.vectors import LINE_LENGTH
from marginstream.methods.var.scenarios import ScenarioSet

_TAIL_DENOMINATOR_MAX = 2**40
_SCALE_MAX = 2**59


def common_denominator(fractions: Iterable[Fraction]) -> int:
    return math.lcm(*{fraction.denominator for fraction in fractions})


def _limit_fields(limit: OffsetLimit | None) -> dict[str, int]:
    if limit is None:
        return {}
    a, b = limit
    return {
        "a_numerator": a.numerator,
        "a_denominator": a.denominator,
        "b_numerator": b.numerator,
        "b_denominator": b.denominator,
    }


def _scenario_fields(scenarios: ScenarioSet) -> dict[str, int]:
    return {
        "scenario_set": scenarios.number,
        "scenario_count": len(scenarios.keys),
        "historical_count": scenarios.historical_count,
    }


def _in_whole_lines(length: int) -> int:
    return -(-length // LINE_LENGTH) * LINE_LENGTH


class SiloNodes:
    """Each method returns a node's number, and makes the node and those above it if they do not exist yet."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._nodes: list[dict[str, int]] = [{"kind": r.SILO}]
        # Positions in these nodes go to the exact code, which can explain a failure and has integers of any size.
        self.exact_only: set[int] = set()

    def table(self) -> NDArray[np.void]:
        names = Node.dtype.names or ()
        return np.array([tuple(node.get(name, 0) for name in names) for node in self._nodes], Node.dtype)

    def _add(self, key: Hashable, computable: bool, constants: dict[str, int], **fields: int) -> int:
        number = self._numbers[key] = len(self._nodes)
        fits = fields.get("scale", 1) <= _SCALE_MAX and all(abs(each) <= CONSTANT_MAX for each in constants.values())
        if not computable or not fits or fields["parent"] in self.exact_only:
            self.exact_only.add(number)
            self._nodes.append({"kind": fields["kind"], "parent": fields["parent"]})
        else:
            self._nodes.append(fields | constants)
        return number

    def _hs_node(self, hs_var: Historical, group: str, parent: int, kind: int, **fields: int) -> int:
        tail = hs_var.tail(group)
        share = (100 - tail.confidence) / 100 if tail else Fraction()
        constants = {
            "stress_count": tail.stress_count if tail else 0,
            "tail_numerator": share.numerator,
            "tail_denominator": share.denominator,
        }
        computable = 0 < share < 1 and share.denominator <= _TAIL_DENOMINATOR_MAX
        constants |= _limit_fields(hs_var.tree.limit(group))
        return self._add((kind, group), computable, constants, kind=kind, parent=parent, **fields)

    def hs_group(self, hs_var: Historical, group: str, scenarios: ScenarioSet) -> int:
        """Returns the leaf for the instruments that are booked on the group."""
        parent, size, count = 0, _in_whole_lines(len(scenarios.keys)), len(scenarios.keys)
        path = hs_var.tree.path(group)
        for name in filter(hs_var.tree.limit, path):
            parent = self._numbers.get((r.HS_PARENT, name)) or self._hs_node(hs_var, name, parent, r.HS_PARENT)
            self._nodes[parent]["vector_length"] = max(size, self._nodes[parent].get("vector_length", 0))
        leaf = self._hs_node(hs_var, group, parent, r.HS_GROUP, vector_length=size, **_scenario_fields(scenarios))
        needed = max((tail.stress_count for name in path if (tail := hs_var.tail(name))), default=0)
        if not 0 < scenarios.historical_count <= count - needed or count > SCENARIOS_MAX:
            self.exact_only.add(leaf)
        return leaf

    def product_group(
        self,
        as_var: Alternative,
        product: ProductGroup,
        scenarios: ScenarioSet,
        month_count: int,
        scale: int,
        level_scales: dict[Path, int],
    ) -> int:
        parent = 0
        bases: frozenset[Child] = frozenset()
        for level in range(len(product.path)):
            path = product.path[: level + 1]
            group = as_var.groups[path]
            parent = self._numbers.get((r.CREDIT_GROUP, path)) or self._add(
                (r.CREDIT_GROUP, path),
                True,
                {"bpl": group.bpl or 0} | _limit_fields(group.limit),
                kind=r.CREDIT_GROUP,
                parent=parent,
                vector_length=_in_whole_lines(len(path)),
                level_count=level,
                scale=level_scales[path],
                is_base=path in bases,
                base_count=len(group.bases),
                lacks_ratio=not group.has_ratio,
            )
            bases = group.bases
        return self._add(
            (r.PRODUCT_GROUP, product.name),
            product.sfr is not None,
            {"sfr": product.sfr or 0},
            kind=r.PRODUCT_GROUP,
            parent=parent,
            vector_length=_in_whole_lines((1 + month_count + len(product.path)) * len(scenarios.keys)),
            month_count=month_count,
            level_count=len(product.path),
            scale=scale,
            is_base=product.name in bases,
            **_scenario_fields(scenarios),
        )

    def add_on_group(self, add_on: AddOn, place: Place) -> int:
        if number := self._numbers.get((r.ADD_ON_GROUP, place)):
            return number
        above = add_on.parent(place)
        thresholds, bpl = add_on.thresholds(place.group), add_on.apf.bpls.get(place.group)
        return self._add(
            (r.ADD_ON_GROUP, place),
            bpl is not None or not any(thresholds),
            {"bpl": bpl or 0} | _limit_fields(None if place.direct else add_on.tree.limit(place.group)),
            kind=r.ADD_ON_GROUP,
            parent=self.add_on_group(add_on, above) if above else 0,
            **{name: min(lots * LOT_SCALE, UNBOUNDED) for name, lots in thresholds._asdict().items()},
        )

    def stress_set(self, scenarios: ScenarioSet) -> int:
        key, size = (r.STRESS_SET, scenarios.number), _in_whole_lines(len(scenarios.keys))
        return self._numbers.get(key) or self._add(
            key, True, _scenario_fields(scenarios), kind=r.STRESS_SET, parent=0, vector_length=size
        )
