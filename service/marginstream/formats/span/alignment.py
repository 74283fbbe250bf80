"""Turns bare digits into a price or a strike, by a product's decimal locator and alignment code."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# A last digit in eighths is the first decimal of the fraction (3 for 0.375), so 4 and 9 cannot occur.
_EIGHTHS = np.array([0, 1, 2, 3, -1, 4, 5, 6, 7, -1])
_TICKS = {"C": 32, "K": 64}
_TICK_DECIMALS = 9


class Aligned(NamedTuple):
    """The numbers are `digits` times ten to the `exponent`, where `valid`."""

    digits: NDArray[np.int64]
    exponent: int
    valid: NDArray[np.bool_]


def align(digits: NDArray[np.int64], locator: int, code: str) -> Aligned:
    """Converts digits that have no sign. Raises ValueError if the locator and the code are not a known pair."""
    if not code:
        return Aligned(digits, -locator, np.ones(len(digits), bool))
    if code == "0":
        eighths = _EIGHTHS[digits % 10]
        return Aligned(digits // 10 * 1000 + eighths * 125, -locator - 2, eighths >= 0)
    if code not in _TICKS:
        raise ValueError(f"the alignment code {code!r} is not known")
    if locator not in (0, 2, 3):
        raise ValueError(f"the alignment code {code!r} is not known with the decimal locator {locator}")
    whole, fraction = np.divmod(digits * 10 ** (3 - locator), 1000)
    ticks, eighths = fraction // 10, _EIGHTHS[fraction % 10]
    unit = 10**_TICK_DECIMALS
    valid = (eighths >= 0) & (ticks < _TICKS[code]) & (whole < unit)
    return Aligned(whole * unit + (ticks * 8 + eighths) * (unit // 8 // _TICKS[code]), -_TICK_DECIMALS, valid)
