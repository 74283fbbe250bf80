"""Explains why an account owes what it does, and why that amount has moved."""

from marginstream.analysis.answers import WORKINGS_FIELDS, Change, Contribution, Explanation, Movement, SiloExplanation
from marginstream.analysis.portfolio import SIDES, Held, Portfolio
from marginstream.analysis.prepared import Prepared
from marginstream.messages import Amount
from marginstream.methods.holding import Holding


def explain(account: Prepared, earlier: Prepared | None = None) -> Explanation:
    silos = [_silo(account, holding) for holding in account.holdings]
    return Explanation(account.margin, silos, None if earlier is None else _change(earlier, account))


def _silo(account: Prepared, holding: Holding) -> SiloExplanation:
    parameters, method, margin = account.version.parameters, account.method, holding.margin
    amounts, workings = account.contributions(holding)
    contributions = [
        Contribution(account.instrument_at(row), account.name_at(row), SIDES[kind], holding.positions[row, kind], share)
        for (row, kind), share in sorted(amounts.items(), key=lambda pair: -pair[1])
    ]
    fields = dict.fromkeys(WORKINGS_FIELDS) | ({} if workings is None else {method.name: workings})
    return SiloExplanation(parameters.silos[holding.silo], margin.currency, margin.requirement, contributions, **fields)


def _change(earlier: Prepared, now: Prepared) -> Change:
    """Splits the change in each silo between parameters and trades.

    The parameters' part is what the new set does to those earlier positions that both sets price. Trades get the rest.
    """
    old, new = earlier.version, now.version
    priced_by_both = [
        Held(contract, kind, quantity)
        for holding in earlier.holdings
        for (row, kind), quantity in holding.positions.items()
        if new.parameters.find(contract := old.parameters.contract(row)) >= 0
    ]
    portfolio = Portfolio(earlier.portfolio.account, priced_by_both, earlier.portfolio.terms)
    stages = [stage.margin for stage in (earlier, Prepared(old, portfolio), Prepared(new, portfolio), now)]
    stage_silos = [{(silo.silo, silo.currency): silo for silo in stage.silos} for stage in stages]
    movements = []
    for key in sorted({key for silos in stage_silos for key in silos}):
        amounts: list[Amount | None] = []
        for stage, silos in zip((earlier, None, None, now), stage_silos, strict=True):
            if silo := silos.get(key):
                amounts.append(silo.requirement if silo.status == "complete" else None)
            else:
                # A silo with no positions owes 0, unless an unpriced or missing position could belong to it.
                amounts.append(None if stage and (stage.margin.unpriced or stage.portfolio.doubt) else 0)
        movements.append(_movement(*key, *amounts))
    labels = ("earlier", "earlier", "for the earlier positions under the new parameters", "now")
    reasons = (f"{label}: {stage.reason}" for label, stage in zip(labels, stages, strict=True) if stage.reason)
    return Change(old.name, movements, "; ".join(dict.fromkeys(reasons)) or None)


def _movement(silo: str, currency: str, *amounts: Amount | None) -> Movement:
    first, under_old, under_new, last = amounts
    if first is None or under_old is None or under_new is None or last is None:
        return Movement(silo, currency, first, None, None, last)
    parameters = under_new - under_old
    return Movement(silo, currency, first, last - first - parameters, parameters, last)
