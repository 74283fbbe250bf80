"""The few things that advice must ask each method in its own way."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from marginstream.analysis.holding import Holding, Key
from marginstream.analysis.prepared import Prepared
from marginstream.messages import Amount, Instrument
from marginstream.methods import ParameterSet
from marginstream.methods.shares import whole_parts
from marginstream.methods.span.breakdown import CommodityWorkings
from marginstream.methods.span.currencies import decimals_of
from marginstream.methods.span.parameter_set import SpanSet
from marginstream.methods.span.shares import explain_span
from marginstream.methods.var.breakdown import VarWorkings
from marginstream.methods.var.parameters import VarParameters
from marginstream.methods.var.shares import explain_var


class Workings(NamedTuple):
    # Of each net, long and short position. They add up to the requirement.
    contributions: dict[Key, Amount]
    var: VarWorkings | None
    span: list[CommodityWorkings] | None


def workings_of(account: Prepared, holding: Holding) -> Workings:
    parameters, margin = account.version.parameters, holding.margin
    if margin.requirement is None:
        return Workings({}, None, None)
    var = span = None
    if isinstance(parameters, VarParameters):
        shares, var = explain_var(parameters.method, holding.entries(), margin)
    else:
        assert isinstance(parameters, SpanSet)
        shares, span = explain_span(parameters, holding.silo, holding.entries(), account.portfolio.terms, margin)
        if margin.requirement and not span:
            # A combined commodity has more than 15 digits in its own currency, so there is no report to go by.
            return Workings({}, None, None)
    decimals = decimals_of(margin.currency)
    units = whole_parts([share * 10**decimals for share in shares.values()], int(margin.requirement * 10**decimals))
    amounts: Sequence[Amount] = [Decimal(f"{count}e-{decimals}") for count in units] if decimals else units
    return Workings(dict(zip(shares, amounts, strict=True)), var, span)


def instrument_at(parameters: ParameterSet, row: int) -> Instrument:
    """As a trade would name it."""
    if isinstance(parameters, VarParameters):
        return parameters.method.instruments[row].code
    return parameters.contract(row).description()


def name_at(parameters: ParameterSet, row: int) -> str:
    return " ".join(filter(None, parameters.contract(row)[:5]))
