"""Chooses the units in which a combined commodity's sums are whole numbers."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from marginstream.methods.span.files import ONE, Series
from marginstream.methods.span.kernel.double_double import DoubleDouble, from_fraction


class Units(NamedTuple):
    """Each field is the exponent of a power of ten."""

    loss: int
    delta: int
    short: int
    value: int


@lru_cache(maxsize=4096)
def last_digit(number: Decimal) -> int:
    """Returns the power of ten of the last digit that is not 0."""
    _, digits, exponent = number.as_tuple()
    text = "".join(map(str, digits))
    return int(exponent) + len(text) - len(text.rstrip("0")) if number else 0


@lru_cache(maxsize=16_384)
def scaled(number: Decimal | Fraction, exponent: int = 0) -> DoubleDouble:
    return from_fraction(Fraction(number) * Fraction(10) ** exponent)


@lru_cache(maxsize=16_384)
def quotient(number: Decimal, divisor: Decimal, exponent: int) -> DoubleDouble:
    return scaled(Fraction(number) / Fraction(divisor), exponent)


def units_of(series: Sequence[Series]) -> Units:
    return Units(
        min((each.array_exponent for each in series), default=0),
        min((each.delta_exponent + last_digit(each.delta_scale) for each in series), default=0),
        min((last_digit(max(ONE, each.delta_scale)) for each in series), default=0),
        min((each.price_exponent + last_digit(each.value_factor) for each in series if each.value_factor), default=0),
    )
