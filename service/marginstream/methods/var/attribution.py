"""Attributes a portfolio's VaR margin to its positions, and records each group and offset on the way."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from marginstream.methods.shares import Shares, in_proportion
from marginstream.methods.var.breakdown import Offset, ScenarioGroup, TailScenario
from marginstream.methods.var.commodities import Child, Path, ProductGroup
from marginstream.methods.var.files import OffsetLimit, ScenarioKey
from marginstream.methods.var.hs_var import expected_shortfall
from marginstream.methods.var.method import Method
from marginstream.methods.var.rules import Positions, limit_offset, split
from marginstream.methods.var.scenarios import Scenarios

_DATE = re.compile(r"((?:19|20)\d\d)[-/]?(0[1-9]|1[0-2])[-/]?(0[1-9]|[12]\d|3[01])")


class Step(NamedTuple):
    """A group's exact amount, and how it falls on the portfolio's positions."""

    amount: int
    shares: Shares


def limited_shares(together: Shares, apart: Shares, limit: OffsetLimit) -> Shares:
    """Returns the shares of whichever term of the offset limit binds."""
    return max(apart - (apart - together) * float(limit.a), together, apart * float(limit.b), key=np.sum)


@lru_cache(maxsize=16)
def _names(keys: tuple[ScenarioKey, ...]) -> list[str]:
    return ["-".join(day.groups()) if (day := _DATE.fullmatch(name)) else name for _, name in keys]


class Attribution:
    """Goes down the HS and AS trees for one portfolio. Shares are arrays with an item for each net position."""

    def __init__(self, method: Method, net: Positions) -> None:
        self.groups: list[ScenarioGroup] = []
        self.offsets: list[Offset] = []
        self._method = method
        self._net = net
        self._places = {row: place for place, (row, _) in enumerate(net)}
        self._values = np.array([float(method.valuation.exact_option_value([each])) for each in net], np.float64)
        # The scenario that each product group is charged on.
        self._worst: dict[str, int] = {}

    def margin(self) -> Shares:
        """Returns each position's share of the VaR margin. They are all 0 if the margin is."""
        method = self._method
        by_method = split(self._net, lambda row: method.instruments[row].method)
        roots = split(by_method.get("H", []), lambda row: self._path(row)[0])
        steps = [self._historical(root, held, None) for root, held in roots.items()]
        amount, shares = self._sum([*steps, *self._children(by_method.get("A", []), ())])
        if method.valuation.signed_margin(self._net, amount) <= 0:
            return self.no_shares()
        return shares - self._values if method.valuation.risk_floored else shares

    def no_shares(self) -> Shares:
        return np.zeros(len(self._net))

    def option_values(self, held: Positions) -> Shares:
        return self._placed(held, [self._values[self._places[row]] for row, _ in held])

    def worst_case(
        self,
        group: str,
        method: Literal["alternative", "stress"],
        parent: str | None,
        scenarios: Scenarios,
        held: Positions,
        losses: Sequence[int | Fraction],
    ) -> Shares:
        """Records a group that is charged on its worst scenario, and returns each position's loss in that scenario."""
        worst, names = losses.index(max(losses)), _names(scenarios.set_of(held[0][0]).keys)
        whole = [math.ceil(loss) for loss in losses]
        tail = [TailScenario(worst, names[worst], method == "stress", whole[worst], 1.0)]
        stress_from = 0 if method == "stress" else len(whole)
        self.groups.append(ScenarioGroup(group, method, parent, whole[worst], tail, names, whole, stress_from))
        return self._mean_losses(scenarios, held, tail)

    def _placed(self, held: Positions, amounts: Sequence[float] | Shares) -> Shares:
        shares = self.no_shares()
        shares[[self._places[row] for row, _ in held]] = amounts
        return shares

    def _sum(self, steps: Sequence[Step]) -> Step:
        return Step(sum(step.amount for step in steps), sum((step.shares for step in steps), self.no_shares()))

    def _mean_losses(self, scenarios: Scenarios, held: Positions, tail: Sequence[TailScenario]) -> Shares:
        columns, weights = np.array([each.index for each in tail]), np.array([each.weight for each in tail])
        tables, numbers, places = scenarios.tables, scenarios.table_numbers, scenarios.places
        unit_pnl = np.array([tables[numbers[row]].values[places[row]][columns] for row, _ in held], np.float64)
        return self._placed(held, (unit_pnl * weights).sum(axis=1) / weights.sum() * [-float(q) for _, q in held])

    def _valued(self, held: Positions, loss: int, losses: Shares) -> Step:
        valuation = self._method.valuation
        amount = valuation.amount(held, loss)
        if not valuation.risk_floored:
            return Step(amount, losses)
        return Step(amount, losses + self.option_values(held) if amount else self.no_shares())

    def _path(self, row: int) -> Path:
        return self._method.historical.tree.path(self._method.instruments[row].group)

    def _historical(self, group: str, held: Positions, parent: str | None) -> Step:
        tree = self._method.historical.tree
        together, limit = self._shortfall(group, held, parent), tree.limit(group)
        if limit is None:
            assert together is not None
            return together
        depth, noted_count = len(tree.path(group)), len(self.offsets)
        children = split(held, lambda row: self._path(row)[depth : depth + 1])
        steps = [
            self._historical(child[0], own, group) if child else self._shortfall(group, own, group)
            for child, own in children.items()
        ]
        apart = self._sum([step for step in steps if step is not None])
        together = together or apart
        amount = limit_offset(together.amount, apart.amount, limit)
        if len(children) > 1:
            offset = Offset(group, "historical", apart.amount, together.amount, amount, apart.amount - amount)
            self.offsets.insert(noted_count, offset)
        return Step(amount, limited_shares(together.shares, apart.shares, limit))

    def _shortfall(self, group: str, held: Positions, parent: str | None) -> Step | None:
        """Records a group's expected shortfall. Returns None if the positions differ in their scenarios."""
        historical = self._method.historical
        shared, rule = historical.scenarios.shared_set(held), historical.tail(group)
        if shared is None or rule is None:
            return None
        pnl, first_stress, names = historical.scenarios.pnl(held), shared.historical_count, _names(shared.keys)
        stressed = sorted(range(first_stress, len(pnl)), key=pnl.__getitem__)[: rule.stress_count]
        pool = sorted([*range(first_stress), *stressed], key=pnl.__getitem__)
        count = len(pool) * (100 - rule.confidence) / 100
        tail = [
            TailScenario(index, names[index], index >= first_stress, -pnl[index], min(1.0, float(count - rank)))
            for rank, index in enumerate(pool[: math.ceil(count)])
        ]
        loss = expected_shortfall(pnl[:first_stress], pnl[first_stress:], rule)
        losses = [-each for each in pnl]
        self.groups.append(ScenarioGroup(group, "historical", parent, loss, tail, names, losses, first_stress))
        return self._valued(held, loss, self._mean_losses(historical.scenarios, held, tail))

    def _children(self, held: Positions, path: Path) -> list[Step]:
        products, instruments = self._method.as_var.products, self._method.instruments
        children: dict[Child, Positions] = split(
            held, lambda row: products[instruments[row].product_group].child_at(len(path) - 1)
        )
        return [
            self._product(products[child], own) if isinstance(child, str) else self._credited(child, own)
            for child, own in children.items()
        ]

    def _product(self, product: ProductGroup, held: Positions) -> Step:
        """Shares a product group's spread charge in proportion to the size of each position's delta."""
        as_var, instruments = self._method.as_var, self._method.instruments
        scenarios, losses = as_var.scenarios, as_var.losses(product, held)
        worst = self._worst[product.name] = losses.index(max(losses))
        own = self.worst_case(product.name, "alternative", None, scenarios, held, losses)
        deltas = []
        for row, lots in held:
            scaled, unit = scenarios.scaled_deltas(row)
            deltas.append(float(lots * int(scaled[worst]) * unit * product.standard_lots(instruments[row])))
        charge = in_proportion(np.array(deltas), float(losses[worst]) - own.sum())
        return self._valued(held, math.ceil(losses[worst]), own + self._placed(held, charge))

    def _credited(self, path: Path, held: Positions) -> Step:
        """Shares a group's credit in proportion to the size of each child's amount."""
        as_var, noted_count = self._method.as_var, len(self.offsets)
        children = self._children(held, path)
        apart, limit = self._sum(children), as_var.groups[path].limit
        together = as_var.together(path, held, apart.amount, self._worst)
        amount = limit_offset(together, apart.amount, limit) if limit else math.ceil(together)
        granted = apart.amount - amount
        if len(children) > 1:
            offset = Offset(path[-1], "commodity_credit", apart.amount, math.ceil(together), amount, granted)
            self.offsets.insert(noted_count, offset)
        if size := sum(abs(child.amount) for child in children):
            credit = sum((child.shares * np.sign(float(child.amount)) for child in children), self.no_shares())
            return Step(amount, apart.shares - credit * (granted / size))
        return Step(amount, apart.shares - self._placed(held, in_proportion(np.ones(len(held)), granted)))
