"""Completes a file's exchange rates."""

from collections.abc import Sequence
from fractions import Fraction

from marginstream.methods.span.files import Conversion


def exchange_rates(conversions: Sequence[Conversion], currencies: Sequence[str]) -> dict[tuple[str, str], Fraction]:
    """Returns the rates by (source, target). A pair that is given only the other way round gets the reciprocal."""
    given = {(each.source, each.target): Fraction(each.multiplier) for each in conversions if each.multiplier > 0}
    reverse = {(target, source): 1 / rate for (source, target), rate in given.items()}
    return reverse | given | {(currency, currency): Fraction(1) for currency in currencies}
