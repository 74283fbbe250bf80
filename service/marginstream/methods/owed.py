"""What an account owes its broker in one silo, which is the clearing house's margin after house rules.

The arithmetic is in whole minor units of the currency, as in `Figures`, and each step rounds up.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from marginstream.messages import AccountId, Amount
from marginstream.methods.batches import batch_of
from marginstream.methods.house_rules import NO_MULTIPLIER, NO_RULES, SCALE, Multiplier, SiloRules
from marginstream.methods.interface import Calculator, Entry, Figures, Kind, Margin, ParameterSet, Terms, amount_of
from marginstream.methods.version import Version

# Each is a row, a kind and a quantity, as in `Entry`.
Entries = Sequence[tuple[int, int, int]]
# A requirement, the risk in it, and what it would be if option value could take it below zero.
Basis = tuple[int, int, int]

# For each parameter set, the product of each row that has been held, and whether it is an option.
_products: WeakKeyDictionary[ParameterSet, dict[int, tuple[str, bool]]] = WeakKeyDictionary()


class Portfolio(NamedTuple):
    rules: SiloRules
    silo: int
    terms: Terms
    # They are read only if the rules have no `sole_multiplier`.
    entries: Entries


class Owed(NamedTuple):
    """The amounts are 0 if the margin has failed."""

    margin: Margin
    amount: Amount
    # An account is called when its equity is below this, and must then pay up to `amount`.
    maintenance: Amount


def multiplied(basis: Basis, multiplier: Multiplier) -> int:
    requirement, risk, signed = basis
    return _with_extras(requirement, signed, risk * multiplier.on_risk, requirement * multiplier.on_requirement)


def _with_extras(requirement: int, signed: int, extra_risk: int, extra_requirement: int) -> int:
    """The extras are in units of 1 / SCALE. Option value that the requirement left unused covers extra risk."""
    with_risk = signed - -extra_risk // SCALE if extra_risk else requirement
    return (with_risk if with_risk > requirement else requirement) - -extra_requirement // SCALE


def _multiplied_by_product(whole: Basis, parts: Mapping[Multiplier, Basis | None]) -> int:
    """The lowest multiplier applies to the whole, and each higher one adds its difference on its own part alone.

    A part alone loses its hedges, so the total is capped at the highest multiplier on the whole. The cap also serves
    where a part has no basis.
    """
    cap = max(multiplied(whole, multiplier) for multiplier in parts or [NO_MULTIPLIER])
    if len(parts) < 2:
        return cap
    (requirement, risk, signed), lowest = whole, _lowest(parts)
    extra_risk, extra_requirement = max(0, risk) * lowest.on_risk, requirement * lowest.on_requirement
    for multiplier, part in parts.items():
        if multiplier != lowest:
            if part is None:
                return cap
            extra_requirement += part[0] * (multiplier.on_requirement - lowest.on_requirement)
            extra_risk += max(0, part[1]) * (multiplier.on_risk - lowest.on_risk)
    return min(cap, _with_extras(requirement, signed, extra_risk, extra_requirement))


def _lowest(multipliers: Iterable[Multiplier]) -> Multiplier:
    return Multiplier(*map(min, zip(*multipliers, strict=True)))


def bases_of(figures: Figures, *, maintenance: bool = False) -> Iterator[Basis]:
    """Yields the basis of each margin's requirement, or of its maintenance level."""
    requirements, *columns = figures.amounts.T
    # The detail holds whole columns, so its formulas run once for the batch.
    detail = figures.detail(*columns)
    amounts = detail.maintenance if maintenance else requirements
    arrays = amounts * (amounts > 0), *detail.risk_and_signed(maintenance=maintenance)
    return zip(*(array.tolist() for array in arrays), strict=True)  # type: ignore[union-attr]


def counts_owed(
    parameters: ParameterSet,
    calculator: Calculator,
    figures: Figures,
    portfolios: Mapping[int, Portfolio],
    *,
    maintenance: bool = False,
) -> dict[int, int]:
    """Returns what each portfolio owes, in minor units. The keys are places in `figures`. A failed margin owes 0."""
    outcomes = [figures.outcomes[number] for number in figures.outcome_of.tolist()]
    margined = {at: one for at, one in portfolios.items() if outcomes[at].status != "failed"}
    splits = {at: _split(parameters, one) for at, one in margined.items()}
    to_margin = {
        (at, multiplier): margined[at]._replace(entries=entries)
        for at, (parts, _) in splits.items()
        if len(parts) > 1
        for multiplier, entries in parts.items()
        if multiplier != _lowest(parts)
    }
    decimals = [outcomes[at].decimals for at, _ in to_margin]
    alone = dict(zip(to_margin, _bases_alone(calculator, list(to_margin.values()), decimals, maintenance), strict=True))
    counts, wholes = dict.fromkeys(portfolios, 0), list(bases_of(figures, maintenance=maintenance))
    for at, (parts, charge) in splits.items():
        count = _multiplied_by_product(wholes[at], {multiplier: alone.get((at, multiplier)) for multiplier in parts})
        counts[at] = count - -charge * 10 ** outcomes[at].decimals // SCALE
    return counts


def _split(parameters: ParameterSet, portfolio: Portfolio) -> tuple[Mapping[Multiplier, Entries], int]:
    """Returns the entries that fall under each multiplier, and the charge for short options in units of 1 / SCALE."""
    rules = portfolio.rules
    if rules.sole_multiplier is not None:
        return {rules.sole_multiplier: portfolio.entries}, 0
    products = _products.setdefault(parameters, {})
    parts: defaultdict[Multiplier, list[tuple[int, int, int]]] = defaultdict(list)
    held, total_charge = set(), 0
    for entry in portfolio.entries:
        row, kind, quantity = entry
        if row not in products:
            contract = parameters.contract(row)
            products[row] = contract.product, bool(contract.right)
        product, is_option = products[row]
        multiplier, charge = rules.of_product(product)
        parts[multiplier].append(entry)
        if kind <= Kind.SHORT:
            held.add(multiplier)
            if is_option and kind != Kind.LONG:
                total_charge += charge * max(0, -quantity if kind == Kind.NET else quantity)
    # A mere account-type flag is no position.
    return {multiplier: entries for multiplier, entries in parts.items() if multiplier in held}, total_charge


def _bases_alone(
    calculator: Calculator, parts: Sequence[Portfolio], decimals: Sequence[int], maintenance: bool
) -> list[Basis | None]:
    """Margins each part by itself, in units of 10 ** -decimals. A part that fails has no basis."""
    if not parts:
        return []
    batch = batch_of([(part.silo, part.entries) for part in parts])
    whole = lambda at: [Entry(row, Kind(kind), quantity) for row, kind, quantity in parts[at].entries]  # noqa: E731
    try:
        figures = calculator.figures(replace(batch, terms=dict(enumerate(part.terms for part in parts)), whole=whole))
    except Exception:
        # One portfolio that trips a bug in the method must not stop the others.
        return [None] * len(parts)
    outcomes = (figures.outcomes[number] for number in figures.outcome_of.tolist())
    return [
        None if outcome.status == "failed" or outcome.decimals != places else basis
        for outcome, places, basis in zip(outcomes, decimals, bases_of(figures, maintenance=maintenance), strict=True)
    ]


def amounts_owed(
    parameters: ParameterSet,
    calculator: Calculator,
    figures: Figures,
    portfolios: Iterable[Portfolio],
    *,
    maintenance: bool = False,
) -> list[Amount]:
    """Returns what is owed for every margin in `figures`, whose portfolios are given in order."""
    counts = counts_owed(parameters, calculator, figures, dict(enumerate(portfolios)), maintenance=maintenance)
    return [amount_of(count, figures.outcomes[figures.outcome_of[at]].decimals) for at, count in counts.items()]


def owed_from_scratch(
    version: Version, portfolios: Sequence[tuple[AccountId, int, Sequence[Entry]]], terms: Terms
) -> list[Owed]:
    """Returns what is owed for each (account, silo, entries)."""
    parameters, rules, calculator = version.parameters, version.rules or NO_RULES, version.parameters.calculator(0)
    figures = calculator.figures(batch_of([(silo, entries) for _, silo, entries in portfolios], terms))
    ruled = [
        Portfolio(rules.for_silo(account, parameters.silos[silo]), silo, terms, entries)
        for account, silo, entries in portfolios
    ]
    amounts, levels = (amounts_owed(parameters, calculator, figures, ruled, maintenance=each) for each in (False, True))
    return list(map(Owed, figures.margins(), amounts, levels))
