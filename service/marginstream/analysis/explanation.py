"""Explains why an account owes what it does, and why that amount has moved."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from marginstream.analysis.answers import (
    WORKINGS_FIELDS,
    AppliedRule,
    Change,
    Components,
    Contribution,
    Explanation,
    HeadroomChange,
    Movement,
    SiloExplanation,
    SiloMargin,
)
from marginstream.analysis.portfolio import SIDES, Held, Portfolio
from marginstream.analysis.prepared import Prepared
from marginstream.messages import Amount
from marginstream.methods.holding import Holding
from marginstream.methods.house_rules import NO_MULTIPLIER, SCALE, Multiplier


class Worth(NamedTuple):
    """What an account's margin is set against: its collateral, or its equity and the option loss that is ignored."""

    amount: Amount
    currency: str
    ignored_option_loss: Amount = 0


def explain(account: Prepared, earlier: Prepared | None = None, *, knows_earlier_rules: bool = True) -> Explanation:
    silos = [_silo(account, holding) for holding in account.holdings]
    change = None
    if earlier is not None:
        change = with_headroom(_change(earlier, account, knows_earlier_rules), _worth(earlier), account)
    return Explanation(account.margin, silos, change, account.collateral)


def with_headroom(change: Change, then: Worth | None, account: Prepared) -> Change:
    """Adds what each cause did to the headroom, given what the account was worth earlier, if that is known."""
    now = _worth(account)
    if now is None or any(each.currency != now.currency and (each.earlier or each.now) for each in change.silos):
        return change
    then, silos = then if then and then.currency == now.currency else None, change.silos
    owed_then = _sum(amount for each in silos for amount in (each.earlier, each.house_earlier))
    new_rules = _sum(each.new_rules for each in silos)
    house_rules = _less(_sum(each.house_now for each in silos), _sum(each.house_earlier for each in silos))
    headroom = HeadroomChange(
        now.currency,
        earlier=_less(then and then.amount + then.ignored_option_loss, owed_then),
        trades=_less(0, _sum(each.trades for each in silos)),
        parameters=_less(0, _sum(each.parameters for each in silos)),
        new_rules=_less(0, new_rules),
        house_rules=_less(new_rules or 0, house_rules),
        equity=_less(now.amount, then and then.amount),
        ignored_option_loss=_less(now.ignored_option_loss, then and then.ignored_option_loss),
        now=account.margin.headroom,
    )
    return replace(change, headroom=headroom)


def _worth(account: Prepared) -> Worth | None:
    posted, equity = account.collateral, account.margin.equity
    if posted is None or (equity and equity.status == "incomplete"):
        return None
    return Worth(posted.amount, posted.currency, equity.ignored_option_loss if equity else 0)


def _sum(amounts: Iterable[Amount | None]) -> Amount | None:
    listed = list(amounts)
    return None if None in listed else sum(filter(None, listed))


def _less(amount: Amount | None, other: Amount | None) -> Amount | None:
    return None if amount is None or other is None else amount - other


def _silo(account: Prepared, holding: Holding) -> SiloExplanation:
    parameters, method, margin = account.version.parameters, account.method, holding.margin
    amounts, workings = account.contributions(holding)
    contributions = [
        Contribution(account.instrument_at(row), account.name_at(row), SIDES[kind], holding.positions[row, kind], share)
        for (row, kind), share in sorted(amounts.items(), key=lambda pair: -pair[1])
    ]
    fields = dict.fromkeys(WORKINGS_FIELDS) | ({} if workings is None else {method.name: workings})
    terms = account.portfolio.terms
    sums = () if workings is None else method.components(parameters, holding.silo, holding.entries(), terms, margin)
    return SiloExplanation(
        parameters.silos[holding.silo],
        margin.currency,
        margin.requirement,
        contributions,
        **fields,
        components=[Components(name, currency, own, sum(own.values())) for name, currency, own in sums],
        rules=_rules(account, holding),
    )


def _rules(account: Prepared, holding: Holding) -> list[AppliedRule]:
    if (rules := account.rules_of(holding)) is None:
        return []
    products: defaultdict[tuple[Multiplier, int], list[str]] = defaultdict(list)
    for product in sorted({account.version.parameters.contract(row).product for row, _ in holding.positions}):
        products[rules.of_product(product)].append(product)
    return [
        AppliedRule(
            own if len(products) > 1 else [],
            Decimal(SCALE + sum(multiplier)) / SCALE,
            "risk" if multiplier.on_risk else "requirement",
            Decimal(charge) / SCALE,
        )
        for (multiplier, charge), own in products.items()
        if multiplier != NO_MULTIPLIER or charge
    ]


def _change(earlier: Prepared, now: Prepared, knows_earlier_rules: bool) -> Change:
    """Splits the change in each silo between parameters, house rules and trades.

    The parameters' part is what the new set does to those earlier positions that both sets price, and the new rules'
    part is what they then do to the same positions. Trades get the rest.
    """
    old, new = earlier.version, now.version
    priced_by_both = [
        Held(contract, kind, quantity)
        for holding in earlier.holdings
        for (row, kind), quantity in holding.positions.items()
        if new.parameters.find(contract := old.parameters.contract(row)) >= 0
    ]
    portfolio = Portfolio(earlier.portfolio.account, priced_by_both, earlier.portfolio.terms)
    between = [Prepared(version, portfolio) for version in (old, new._replace(rules=old.rules), new)]
    stages = [earlier, *between, now]
    stage_silos = [{(silo.silo, silo.currency): silo for silo in stage.margin.silos} for stage in stages]
    rules = {old.parameters.silos[one.silo]: _rules(earlier, one) for one in earlier.holdings}
    movements = []
    for key in sorted({key for silos in stage_silos for key in silos}):
        margins: list[SiloMargin | None] = []
        for stage, silos in zip(stages, stage_silos, strict=True):
            # A silo with no positions owes 0, unless an unpriced or missing position could belong to it.
            is_in_doubt = stage.margin.unpriced or stage.portfolio.doubt
            silo = silos.get(key) or SiloMargin(*key, "incomplete" if is_in_doubt else "complete", 0)
            margins.append(silo if silo.status == "complete" else None)
        movement = replace(_movement(*key, margins), rules_earlier=rules.get(key[0]))
        unknown = replace(movement, house_earlier=None, new_rules=None, rules_earlier=None)
        movements.append(movement if knows_earlier_rules else unknown)
    labels = ("earlier", "earlier", *["for the earlier positions under the new parameters"] * 2, "now")
    reasons = [f"{label}: {why}" for label, stage in zip(labels, stages, strict=True) if (why := stage.margin.reason)]
    reasons += [] if knows_earlier_rules else ["earlier: the house rules of that day are not known"]
    return Change(old.name, movements, "; ".join(dict.fromkeys(reasons)) or None)


def _movement(silo: str, currency: str, margins: Sequence[SiloMargin | None]) -> Movement:
    first, under_old, _, under_new, last = (each.requirement if each else None for each in margins)
    house_first, _, old_rules, new_rules, house_last = (each.added_by_rules() if each else None for each in margins)
    parameters = _less(under_new, under_old)
    trades = _less(_less(last, first), parameters)
    split = trades, None if trades is None else parameters
    return Movement(silo, currency, first, *split, last, house_first, house_last, _less(new_rules, old_rules))
