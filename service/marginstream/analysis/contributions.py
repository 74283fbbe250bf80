"""Shares a silo's requirement among its positions."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from marginstream.analysis.holding import Holding, Key
from marginstream.analysis.prepared import Prepared
from marginstream.messages import Amount
from marginstream.methods import ParameterSet
from marginstream.methods.shares import whole_parts


class Contributions(NamedTuple):
    # The amount of each net, long and short position. They add up to the requirement exactly.
    amounts: dict[Key, Amount]
    # The method's own steps, or None if it has none to show.
    workings: Any = None


def contributions_of(account: Prepared, holding: Holding) -> Contributions:
    margin = holding.margin
    if margin.requirement is None:
        return Contributions({})
    parameters, terms = account.version.parameters, account.portfolio.terms
    if (breakdown := account.method.explain(parameters, holding.silo, holding.entries(), terms, margin)) is None:
        return Contributions({})
    shares, workings, decimals = breakdown
    units = whole_parts([share * 10**decimals for share in shares.values()], int(margin.requirement * 10**decimals))
    amounts: Sequence[Amount] = [Decimal(f"{count}e-{decimals}") for count in units] if decimals else units
    return Contributions(dict(zip(shares, amounts, strict=True)), workings)


def name_at(parameters: ParameterSet, row: int) -> str:
    """Names an instrument for people: its product, type, period, right and strike."""
    return " ".join(filter(None, parameters.contract(row)[:5]))
