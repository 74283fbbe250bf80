"""Why an account owes what it does, and why that has moved."""

from marginstream.analysis.answers import Change, Contribution, Explanation, Movement, SiloExplanation
from marginstream.analysis.contributions import instrument_at, name_at, workings_of
from marginstream.analysis.holding import Holding
from marginstream.analysis.portfolio import SIDES, Held, Portfolio
from marginstream.analysis.prepared import Prepared
from marginstream.messages import Amount


def explain(account: Prepared, earlier: Prepared | None = None) -> Explanation:
    silos = [_silo(account, holding) for holding in account.holdings]
    return Explanation(account.margin, silos, None if earlier is None else _change(earlier, account))


def _silo(account: Prepared, holding: Holding) -> SiloExplanation:
    parameters, margin, workings = account.version.parameters, holding.margin, workings_of(account, holding)
    contributions = [
        Contribution(
            instrument_at(parameters, row), name_at(parameters, row), SIDES[kind], holding.positions[row, kind], amount
        )
        for (row, kind), amount in sorted(workings.contributions.items(), key=lambda pair: -pair[1])
    ]
    name = parameters.silos[holding.silo]
    return SiloExplanation(name, margin.currency, margin.requirement, contributions, workings.var, workings.span)


def _change(earlier: Prepared, now: Prepared) -> Change:
    """Parameters account for what they do to the earlier positions that both sets price, and trades for the rest."""
    old, new = earlier.version, now.version
    lasting = [
        Held(contract, kind, quantity)
        for holding in earlier.holdings
        for (row, kind), quantity in holding.positions.items()
        if new.parameters.find(contract := old.parameters.contract(row)) >= 0
    ]
    portfolio = Portfolio(earlier.portfolio.account, lasting, earlier.portfolio.terms)
    stages = [stage.margin for stage in (earlier, Prepared(old, portfolio), Prepared(new, portfolio), now)]
    by_place = [{(silo.silo, silo.currency): silo for silo in stage.silos} for stage in stages]
    movements = []
    for place in sorted({place for silos in by_place for place in silos}):
        amounts: list[Amount | None] = []
        for stage, silos in zip((earlier, None, None, now), by_place, strict=True):
            if silo := silos.get(place):
                amounts.append(silo.requirement if silo.status == "complete" else None)
            else:
                amounts.append(None if stage and (stage.margin.unpriced or stage.portfolio.doubt) else 0)
        movements.append(_movement(*place, *amounts))
    labels = ("earlier", "earlier", "for the earlier positions under the new parameters", "now")
    reasons = (f"{label}: {stage.reason}" for label, stage in zip(labels, stages, strict=True) if stage.reason)
    return Change(old.name, movements, "; ".join(dict.fromkeys(reasons)) or None)


def _movement(silo: str, currency: str, *amounts: Amount | None) -> Movement:
    first, under_old, under_new, last = amounts
    if first is None or under_old is None or under_new is None or last is None:
        return Movement(silo, currency, first, None, None, last)
    parameters = under_new - under_old
    return Movement(silo, currency, first, last - first - parameters, parameters, last)
