"""Knows each currency's number of decimals, and completes a file's exchange rates."""

from collections.abc import Sequence
from fractions import Fraction

from marginstream.methods.span.files import Conversion

# These are the currencies to which ISO 4217 does not give two decimals.
_DECIMALS = {
    **dict.fromkeys(["BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW", "PYG", "RWF", "UGX", "VND", "VUV"], 0),
    **dict.fromkeys(["XAF", "XOF", "XPF"], 0),
    **dict.fromkeys(["BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"], 3),
}


def decimals_of(currency: str) -> int:
    return _DECIMALS.get(currency, 2)


def exchange_rates(conversions: Sequence[Conversion], currencies: Sequence[str]) -> dict[tuple[str, str], Fraction]:
    """Returns the rates by (source, target). A pair that is given only the other way round gets the reciprocal."""
    given = {(each.source, each.target): Fraction(each.multiplier) for each in conversions if each.multiplier > 0}
    reverse = {(target, source): 1 / rate for (source, target), rate in given.items()}
    return reverse | given | {(currency, currency): Fraction(1) for currency in currencies}
