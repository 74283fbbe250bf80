"""Holds sampled results against the independent calculator in tests/reference/."""

from fractions import Fraction
from functools import cache

from msgspec.structs import astuple

from benchmarks.harness.markets import SEED
from benchmarks.harness.span_terms import reference_market
from marginstream.synthetic.span.market import make_market
from tests.reference.span import minor_unit, span_margin
from tests.reference.var import VarMarket

FLAT = ("complete", 0, (0,) * 6)


def reference_differences(source, samples):
    """Of (label, {instrument: net}, {silo: result})s in the market of that `Market.source`."""
    held = {instrument for _, holding, _ in samples for instrument in holding}
    differences = (_span if isinstance(source, str) else _var)(source, held)
    return [f"{label}: {one}" for label, holding, results in samples for one in differences(holding, results)]


def _var(files, held):
    """To the yen."""
    market = VarMarket(files, only=held)
    margins = cache(lambda positions: market.margins(dict(positions)))

    def differences(holding, results):
        expected = margins(tuple(holding.items()))
        for silo in expected.keys() | results.keys():
            result, wanted = results.get(silo), expected.get(silo, FLAT)[:3]
            found = result and (result.status, result.requirement, result.var and astuple(result.var))
            if found != wanted:
                yield f"{silo} has {found}, not {wanted}"

    return differences


def _span(size, held):
    """Within a minor unit, since the reference does not round."""
    market, contracts = reference_market(make_market(size, SEED), held)

    def differences(holding, results):
        (result,) = results.values()
        expected = span_margin(market, {contracts[one]: net for one, net in holding.items()}, result.currency)
        pairs = zip((result.requirement, *astuple(result.span)), (expected.requirement, *expected.span), strict=True)
        if any(abs(Fraction(found) - wanted) > minor_unit(result.currency) for found, wanted in pairs):
            yield f"{result.span}, not {[float(amount) for amount in expected.span]}"

    return differences
