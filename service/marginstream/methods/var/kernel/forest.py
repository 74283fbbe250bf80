"""Numbers the groups of one silo as the kernel's nodes."""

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
from marginstream.methods.var.kernel import layout
from marginstream.methods.var.kernel.layout import CONSTANT_MAX, LOT_SCALE, SCENARIOS_MAX, UNBOUNDED, Node
from marginstream.methods.var.scenarios import ScenarioSet
from marginstream.native.machine import WORD, aligned

_TAIL_DENOMINATOR_MAX = 2**40
_SCALE_MAX = 2**59


def common_denominator(fractions: Iterable[Fraction]) -> int:
    return math.lcm(*{fraction.denominator for fraction in fractions})


def _limit(limit: OffsetLimit | None) -> dict[str, int]:
    if limit is None:
        return {}
    a, b = limit
    return {
        "a_numerator": a.numerator,
        "a_denominator": a.denominator,
        "b_numerator": b.numerator,
        "b_denominator": b.denominator,
    }


def _shape(scenarios: ScenarioSet) -> dict[str, int]:
    return {
        "scenario_set": scenarios.number,
        "scenario_count": len(scenarios.keys),
        "historical_count": scenarios.historical_count,
    }


class Forest:
    """A node is made when it is first asked for, after those above it."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._nodes: list[dict[str, int]] = [{"kind": layout.SILO}]
        # Nodes whose positions are left to the exact path: it has the reason for a failure, and integers of any size.
        self.exact_only: set[int] = set()

    def table(self) -> NDArray[np.void]:
        names = Node.dtype.names or ()
        return np.array([tuple(node.get(name, 0) for name in names) for node in self._nodes], Node.dtype)

    def _add(self, key: Hashable, sound: bool, constants: dict[str, int], **fields: int) -> int:
        number = self._numbers[key] = len(self._nodes)
        sound = sound and fields.get("scale", 1) <= _SCALE_MAX
        if not sound or fields["parent"] in self.exact_only or any(abs(c) > CONSTANT_MAX for c in constants.values()):
            self.exact_only.add(number)
            self._nodes.append({"kind": fields["kind"], "parent": fields["parent"]})
        else:
            self._nodes.append(fields | constants)
        return number

    def _historical(self, historical: Historical, group: str, parent: int, kind: int, **fields: int) -> int:
        tail = historical.tail(group)
        share = (100 - tail.confidence) / 100 if tail else Fraction()
        constants = {
            "stress_count": tail.stress_count if tail else 0,
            "tail_numerator": share.numerator,
            "tail_denominator": share.denominator,
        }
        sound = 0 < share < 1 and share.denominator <= _TAIL_DENOMINATOR_MAX
        constants |= _limit(historical.tree.limit(group))
        return self._add((kind, group), sound, constants, kind=kind, parent=parent, **fields)

    def historical_group(self, historical: Historical, group: str, scenarios: ScenarioSet) -> int:
        """The leaf for instruments booked on the group."""
        parent, size, count = 0, aligned(len(scenarios.keys) * WORD), len(scenarios.keys)
        path = historical.tree.path(group)
        for name in filter(historical.tree.limit, path):
            parent = self._numbers.get((layout.HS_PARENT, name)) or self._historical(
                historical, name, parent, layout.HS_PARENT
            )
            self._nodes[parent]["vector_bytes"] = max(size, self._nodes[parent].get("vector_bytes", 0))
        leaf = self._historical(historical, group, parent, layout.HS_GROUP, vector_bytes=size, **_shape(scenarios))
        needed = max((tail.stress_count for name in path if (tail := historical.tail(name))), default=0)
        if not 0 < scenarios.historical_count <= count - needed or count > SCENARIOS_MAX:
            self.exact_only.add(leaf)
        return leaf

    def product_group(
        self,
        alternative: Alternative,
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
            group = alternative.groups[path]
            parent = self._numbers.get((layout.CREDIT_GROUP, path)) or self._add(
                (layout.CREDIT_GROUP, path),
                True,
                {"bpl": group.bpl or 0} | _limit(group.limit),
                kind=layout.CREDIT_GROUP,
                parent=parent,
                vector_bytes=aligned(len(path) * WORD),
                level_count=level,
                scale=level_scales[path],
                is_base=path in bases,
                base_count=len(group.bases),
                lacks_ratio=not group.has_ratio,
            )
            bases = group.bases
        return self._add(
            (layout.PRODUCT_GROUP, product.name),
            product.sfr is not None,
            {"sfr": product.sfr or 0},
            kind=layout.PRODUCT_GROUP,
            parent=parent,
            vector_bytes=aligned((1 + month_count + len(product.path)) * len(scenarios.keys) * WORD),
            month_count=month_count,
            level_count=len(product.path),
            scale=scale,
            is_base=product.name in bases,
            **_shape(scenarios),
        )

    def add_on_group(self, add_on: AddOn, place: Place) -> int:
        if number := self._numbers.get((layout.ADD_ON_GROUP, place)):
            return number
        above = add_on.parent(place)
        thresholds, bpl = add_on.thresholds(place.group), add_on.apf.bpls.get(place.group)
        return self._add(
            (layout.ADD_ON_GROUP, place),
            bpl is not None or not any(thresholds),
            {"bpl": bpl or 0} | _limit(None if place.direct else add_on.tree.limit(place.group)),
            kind=layout.ADD_ON_GROUP,
            parent=self.add_on_group(add_on, above) if above else 0,
            **{name: min(lots * LOT_SCALE, UNBOUNDED) for name, lots in thresholds._asdict().items()},
        )

    def stress_set(self, scenarios: ScenarioSet) -> int:
        key, size = (layout.STRESS_SET, scenarios.number), aligned(len(scenarios.keys) * WORD)
        return self._numbers.get(key) or self._add(
            key, True, _shape(scenarios), kind=layout.STRESS_SET, parent=0, vector_bytes=size
        )
