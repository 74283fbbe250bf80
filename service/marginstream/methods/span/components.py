"""Lays a SPAN margin out as a sum, by working back from the amounts that the kernel reports."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

from msgspec.structs import replace

from marginstream.messages import Amount, SpanDetail
from marginstream.messages.money import decimals_of
from marginstream.methods.interface import Entry, Kind, Margin, Terms, amount_of
from marginstream.methods.span.calculator import CommodityMargin
from marginstream.methods.span.kernel.records import TYPES_SHIFT
from marginstream.methods.span.parameter_set import SpanSet
from marginstream.methods.span.parts import split

TITLES = {
    "scan_risk": "Scan risk",
    "naked_scan_risk": "Scan risk of naked positions",
    "intra_charge": "Intracommodity charge",
    "delivery_charge": "Delivery charge",
    "inter_credit": "Intercommodity credit",
    "short_option_minimum": "Raised to the short option minimum",
    "account_factors": "Account factors",
    "net_option_value": "Net option value",
    "unused_option_value": "Option value beyond the cap",
    "rounding": "Rounding",
}
# Each reported amount is rounded by itself, so a difference between them can be out by this many minor units.
_ROUNDING_UNITS = 3


def span_components(
    parameters: SpanSet, silo: int, entries: Sequence[Entry], terms: Terms, margin: Margin
) -> Iterator[tuple[str | None, str, dict[str, Amount]]]:
    """Yields each combined commodity's code, currency and signed amounts, and last the silo's, which has no code."""
    assert margin.span is not None
    assert margin.requirement is not None
    tables = parameters.tables(silo)
    rates = tables.rules.rates[:, tables.currency_place(margin.currency)].real
    naked = [
        Entry(row, Kind(kind), lots)
        for row, marked, lots in split(entries, terms)
        if (kind := marked & (1 << TYPES_SHIFT) - 1) in (Kind.LONG, Kind.SHORT)
    ]
    naked_scans = {line.commodity: line.span.scan_risk for line in parameters.by_commodity(silo, naked, terms)}
    # With no credit for long options there is nothing to cap, so these lines show the risk after the factors.
    uncapped = parameters.by_commodity(silo, entries, replace(terms, long_option_value=False))
    factored = {line.commodity: line.span.initial + line.span.net_option_value for line in uncapped}
    converted: dict[str, Decimal] = {}
    signed = Decimal(0)
    for line in parameters.by_commodity(silo, entries, terms):
        hidden = _hidden(line, naked_scans.get(line.commodity, 0), factored.get(line.commodity, line.risk))
        yield line.commodity, line.currency, _as_sum(line.span, hidden, line.span.initial)
        rate = Decimal(rates[tables.currency_place(line.currency)])
        converted = {code: converted.get(code, 0) + amount * rate for code, amount in hidden.items()}
        signed += line.span.initial * rate
    if not margin.requirement and converted:
        converted["unused_option_value"] += max(Decimal(0), -signed)
    decimals = decimals_of(margin.currency)
    rounded = {code: amount_of(round(amount.scaleb(decimals)), decimals) for code, amount in converted.items()}
    if converted or not margin.requirement:
        yield None, margin.currency, _as_sum(margin.span, rounded, margin.requirement)


def _hidden(line: CommodityMargin, naked_scan: Amount, factored: Amount) -> dict[str, Amount]:
    """Returns the components that a result does not report."""
    span, noise = line.span, amount_of(_ROUNDING_UNITS, decimals_of(line.currency))
    differences = {
        "short_option_minimum": line.risk
        - (span.scan_risk + span.intra_charge + span.delivery_charge - span.inter_credit),
        "account_factors": factored - line.risk,
        "unused_option_value": span.initial - (factored - span.net_option_value),
    }
    return {"naked_scan_risk": naked_scan} | {
        code: each if not -noise <= each <= noise else 0 for code, each in differences.items()
    }


def _as_sum(span: SpanDetail, hidden: Mapping[str, Amount], total: Amount) -> dict[str, Amount]:
    amounts = dict.fromkeys(TITLES, 0) | {
        "scan_risk": span.scan_risk - hidden.get("naked_scan_risk", 0),
        "intra_charge": span.intra_charge,
        "delivery_charge": span.delivery_charge,
        "inter_credit": -span.inter_credit,
        "net_option_value": -span.net_option_value,
        **hidden,
    }
    return amounts | {"rounding": total - sum(amounts.values())}
