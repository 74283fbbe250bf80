"""Computes AS-VaR: the worst scenario's loss with a charge for calendar spreads, less the inter-commodity credit."""

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.commodities import Child, Path, ProductGroup, credit_groups, product_groups
from marginstream.methods.var.files import Vpf
from marginstream.methods.var.rules import (
    MINIS_NET_FROM,
    Assumed,
    CalculationError,
    Positions,
    Valuation,
    is_option,
    limit_offset,
    split,
)
from marginstream.methods.var.scenarios import Scenarios
from marginstream.methods.var.trees import Tree


def spread_count(month_deltas: Collection[Fraction]) -> Fraction:
    long = sum((delta for delta in month_deltas if delta > 0), Fraction())
    return min(long, long - sum(month_deltas))


def commodity_credit(converted: Mapping[Child, Fraction], bases: Collection[Child], bpl: int, risk: int) -> Fraction:
    """A lot of the base that the other children hedge frees one BPL on each side, up to the risk that there is."""
    total = sum(converted.values(), Fraction())
    sides = [(base := converted.get(child, Fraction()), total - base) for child in bases]
    overlap = min((min(abs(base), abs(rest)) if base * rest < 0 else 0 for base, rest in sides), default=0)
    return Fraction(min(2 * overlap * bpl, risk))


class Alternative:
    """AS-VaR, JSCC's alternative-scenario method, for one parameter set."""

    def __init__(self, catalogue: Catalogue, valuation: Valuation, vpf: Vpf, business_date: str) -> None:
        self._instruments = catalogue.instruments
        self._valuation = valuation
        self._minis_net = business_date >= MINIS_NET_FROM
        self.tree = Tree(vpf.as_ratios, vpf.name)
        self.scenarios = Scenarios((table for bpf in catalogue.bpfs for table in bpf.as_tables), catalogue)
        self.scenarios.require(catalogue, "A")
        self.products = product_groups(catalogue, self.scenarios)
        self.groups = credit_groups(catalogue, self.products, self.tree)

    def month(self, row: int) -> tuple[str, str]:
        """Returns the row's month. Positions with the same month are netted before spreads are counted."""
        instrument = self._instruments[row]
        contract = instrument.contract
        period = (is_option(instrument) and contract.underlying_period) or contract.period
        return "" if self._minis_net else contract.product, period

    def amount(self, positions: Positions) -> tuple[int, Assumed]:
        return self._apart(split(positions, lambda row: self._product(row).child_at(-1)), {})

    def _product(self, row: int) -> ProductGroup:
        return self.products[self._instruments[row].product_group]

    def _apart(self, children: Mapping[Child, Positions], worst: dict[str, int]) -> tuple[int, Assumed]:
        """Adds up the children's amounts. `worst` collects the scenario that each product group is charged on."""
        total, assumed = 0, Assumed.NONE
        for child, held in children.items():
            if isinstance(child, str):
                loss, worst[child] = self._worst_loss(self.products[child], held)
                total += self._valuation.amount(held, loss)
            else:
                amount, moved_by = self._credited(child, held, worst)
                total += amount
                assumed |= moved_by
        return total, assumed

    def _worst_loss(self, product: ProductGroup, positions: Positions) -> tuple[int, int]:
        """Returns the largest loss with its scenario's spread charge, and the first scenario that gives it."""
        losses = self.losses(product, positions)
        return math.ceil(max(losses)), losses.index(max(losses))

    def losses(self, product: ProductGroup, positions: Positions) -> list[Fraction]:
        """Returns the loss in each scenario, with that scenario's spread charge."""
        if product.sfr is None:
            raise CalculationError(f"the BPF has no SFR record for the product group {product.name}")
        if self.scenarios.shared_set(positions) is None:
            raise CalculationError(
                f"the instruments held in the product group {product.name} differ in their scenarios"
            )
        months = [self._standard_deltas(product, held) for held in split(positions, self.month).values()]
        return [
            product.sfr * spread_count(deltas) - pnl
            for pnl, *deltas in zip(self.scenarios.pnl(positions), *months, strict=True)
        ]

    def _standard_deltas(self, product: ProductGroup, positions: Positions) -> list[Fraction]:
        rows = []
        for row, lots in positions:
            deltas, unit = self.scenarios.scaled_deltas(row)
            factor = lots * unit * product.standard_lots(self._instruments[row])
            rows.append([factor * delta for delta in deltas.tolist()])
        return [sum(column, Fraction()) for column in zip(*rows, strict=True)]

    def _credited(self, path: Path, positions: Positions, worst: dict[str, int]) -> tuple[int, Assumed]:
        group, level = self.groups[path], len(path) - 1
        children = split(positions, lambda row: self._product(row).child_at(level))
        apart, assumed = self._apart(children, worst)
        together = self.together(path, positions, apart, worst)
        amount = limit_offset(together, apart, group.limit) if group.limit else math.ceil(together)
        if amount < apart:
            assumed |= Assumed.COMMODITY_CREDIT
            if not group.has_ratio:
                assumed |= Assumed.UNLIMITED_CREDIT
        if amount != math.ceil(together):
            assumed |= Assumed.OFFSET_LIMIT
        return amount, assumed

    def together(self, path: Path, positions: Positions, apart: int, worst: Mapping[str, int]) -> Fraction:
        """Returns the sum of a group's children less its credit, before any limit."""
        group, level = self.groups[path], len(path) - 1
        children = split(positions, lambda row: self._product(row).child_at(level))
        together = Fraction(apart)
        # A position with no multiplier may undo the hedge that the others show, so it forfeits the credit.
        if group.bpl and all(level < len(self._instruments[row].multipliers) for row, _ in positions):
            converted = {child: self._converted(held, level, worst) for child, held in children.items()}
            together -= commodity_credit(converted, group.bases, group.bpl, self._valuation.risk(positions, apart))
        return together

    def _converted(self, positions: Positions, level: int, worst: Mapping[str, int]) -> Fraction:
        """Returns the net position in lots of the level's base contract."""
        total = Fraction()
        for row, lots in positions:
            instrument, product = self._instruments[row], self._product(row)
            deltas, unit = self.scenarios.scaled_deltas(row)
            delta = int(deltas[worst[product.name]]) * unit
            total += lots * delta * product.own_lots(instrument) * instrument.multipliers[level].value
        return total
