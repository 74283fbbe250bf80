"""Works out AS-VaR's product groups, and the credit groups above them, from the BPFs' instruments."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from marginstream.methods.var.catalogue import Catalogue
from marginstream.methods.var.files import Bpf, BpfInstrument, OffsetLimit
from marginstream.methods.var.rules import is_option
from marginstream.methods.var.scenarios import Scenarios
from marginstream.methods.var.trees import Tree

# A path names the aggregation groups from level 1 down to one of them.
Path = tuple[str, ...]


class ProductGroup(NamedTuple):
    name: str
    path: Path
    rows: Sequence[int]
    sfr: int | None
    largest_size: Fraction
    deltas_include_size: bool

    def standard_lots(self, instrument: BpfInstrument) -> Fraction:
        """Returns the factor that turns the instrument's Scenario Delta into lots of the group's largest contract."""
        return Fraction(1) if self.deltas_include_size else Fraction(instrument.size, self.largest_size)

    def own_lots(self, instrument: BpfInstrument) -> Fraction:
        """Returns the factor that turns Scenario Delta into the instrument's own lots, which multipliers convert."""
        return Fraction(self.largest_size, instrument.size) if self.deltas_include_size else Fraction(1)

    def child_at(self, level: int) -> "Child":
        """Returns what is directly below that level on the way to this product group. Levels count from 0."""
        return self.path[: level + 2] if level + 1 < len(self.path) else self.name


# A credit group's child is a product group, given by its name, or another credit group, given by its path.
Child = str | Path


class CreditGroup(NamedTuple):
    bpl: int | None
    limit: OffsetLimit | None
    # The children that list a future whose multiplier at this level is exactly 1.
    bases: frozenset[Child]
    # Without an ASRATIO record it is not known whether the group has a limit.
    has_ratio: bool


def deltas_include_size(catalogue: Catalogue, scenarios: Scenarios, rows: Sequence[int], largest: Fraction) -> bool:
    """Tells whether deltas are in standard lots. The file does not say, but a mini future's delta below 1 shows it."""
    smaller = (row for row in rows if not is_option(each := catalogue.instruments[row]) and each.size < largest)
    return any(int(deltas.min()) * unit < 1 for deltas, unit in map(scenarios.scaled_deltas, smaller))


def _figure(
    catalogue: Catalogue, rows: Sequence[int], records: Callable[[Bpf], Mapping[str, int]], name: str, field: str
) -> int | None:
    """Returns a group's SFR or BPL from the files that list its instruments, else from any."""
    for files in ({catalogue.file(row) for row in rows}, catalogue.bpfs):
        stated = {records(bpf)[name]: bpf.name for bpf in files if name in records(bpf)}
        if len(stated) > 1:
            raise catalogue.refusal(rows[0], field, f"{' and '.join(sorted(stated.values()))} differ on it for {name}")
        if stated:
            return next(iter(stated))
    return None


def _deepest_path(catalogue: Catalogue, name: str, rows: Sequence[int]) -> Path:
    paths = {tuple(level.group for level in catalogue.instruments[row].multipliers): row for row in rows}
    deepest = max(paths, key=len)
    for path, row in paths.items():
        if path != deepest[: len(path)]:
            cause = f"the product group {name} is under both {'/'.join(deepest)} and {'/'.join(path)}"
            raise catalogue.refusal(row, "Aggregation Group", cause)
    return deepest


def product_groups(catalogue: Catalogue, scenarios: Scenarios) -> dict[str, ProductGroup]:
    members: dict[str, list[int]] = {}
    for row, instrument in enumerate(catalogue.instruments):
        if instrument.method == "A":
            members.setdefault(instrument.product_group, []).append(row)
    groups = {}
    for name, rows in members.items():
        largest = max(catalogue.instruments[row].size for row in rows)
        groups[name] = ProductGroup(
            name,
            _deepest_path(catalogue, name, rows),
            rows,
            _figure(catalogue, rows, lambda bpf: bpf.sfrs, name, "Spread Fluctuation Risk"),
            largest,
            deltas_include_size(catalogue, scenarios, rows, largest),
        )
    return groups


def credit_groups(catalogue: Catalogue, products: Mapping[str, ProductGroup], tree: Tree) -> dict[Path, CreditGroup]:
    members: dict[Path, list[ProductGroup]] = {}
    for product in products.values():
        for depth in range(len(product.path)):
            members.setdefault(product.path[: depth + 1], []).append(product)
    return {
        path: CreditGroup(
            _figure(catalogue, [row for each in below for row in each.rows], lambda bpf: bpf.bpls, path[-1], "BPL"),
            tree.limit(path[-1]),
            frozenset(each.child_at(len(path) - 1) for each in below if _is_base(catalogue, each, len(path) - 1)),
            tree.has_record(path[-1]),
        )
        for path, below in members.items()
    }


def _is_base(catalogue: Catalogue, product: ProductGroup, level: int) -> bool:
    futures = (each for row in product.rows if not is_option(each := catalogue.instruments[row]))
    return any(level < len(future.multipliers) and future.multipliers[level].value == 1 for future in futures)
