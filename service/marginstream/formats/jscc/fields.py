"""Parsers for the values in JSCC's parameter files. Each raises ValueError with the cause."""

import re
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

from marginstream.formats.values import quoted
from marginstream.messages.limits import AMOUNT_MAX, NAME_CHARACTERS_MAX

DELTA_DECIMALS = 12
DELTA_DIGITS = 6

_INTEGER = re.compile(r"([+-]?\d{1,30})(\.0*)?", re.ASCII)
# The layout's type is a double, which programs print with an exponent when it is small or large.
_DECIMAL = re.compile(r"[+-]?(\d{1,30}(\.\d{0,40})?|\.\d{1,40})([eE][+-]?\d{1,3})?", re.ASCII)


def name(text: str) -> str:
    if len(text) > NAME_CHARACTERS_MAX:
        raise ValueError(f"{quoted(text)} is longer than the limit of {NAME_CHARACTERS_MAX} characters")
    if not text.isprintable() or "," in text or '"' in text:
        raise ValueError(f"{quoted(text)} has a comma, a quote or a control character in it")
    return text


def code(text: str) -> str:
    if "." in text or "+" in text:
        raise ValueError(
            f"{quoted(text)} is a code that a spreadsheet has made a number of; use the file as JSCC sent it"
        )
    return name(text)


def integer(text: str) -> int:
    match = _INTEGER.fullmatch(text)
    if not match:
        raise ValueError(f"{quoted(text)} is not a whole number")
    number = int(match[1])
    if abs(number) > AMOUNT_MAX:
        raise ValueError(f"{quoted(text)} is past the limit of 15 digits")
    return number


def count(text: str) -> int:
    if (number := integer(text)) < 0:
        raise ValueError(f"{text} is negative")
    return number


@lru_cache(maxsize=4096)
def decimal(text: str) -> Fraction:
    if not _DECIMAL.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a number")
    number = Fraction(text)
    if abs(number.numerator) > AMOUNT_MAX * number.denominator:
        raise ValueError(f"{quoted(text)} is past the limit of 15 digits")
    return number


def _decimal_where(holds: Callable[[Fraction], bool], wanted: str) -> Callable[[str], Fraction]:
    @lru_cache(maxsize=256)
    def bounded(text: str) -> Fraction:
        if not holds(number := decimal(text)):
            raise ValueError(f"{text} is not {wanted}")
        return number

    return bounded


positive = _decimal_where(lambda number: number > 0, "above 0")
not_negative = _decimal_where(lambda number: number >= 0, "0 or more")
share = _decimal_where(lambda number: 0 <= number <= 1, "between 0 and 1")
per_cent = _decimal_where(lambda number: 0 < number < 100, "above 0 and below 100")


def delta(text: str) -> int:
    """Returns a delta times 10 ** DELTA_DECIMALS."""
    scaled: int = round(decimal(text) * 10**DELTA_DECIMALS)
    if abs(scaled) >= 10 ** (DELTA_DIGITS + DELTA_DECIMALS):
        raise ValueError(f"{quoted(text)} is past the limit of {DELTA_DIGITS} digits before the point")
    return scaled
