"""Double-double arithmetic: numbers of 31 digits, each held as the sum of two doubles.

One double cannot hold a 15-digit amount with its cents, nor tell a real millionth of a cent from noise. A pair can,
and sums and products of whole numbers under 2 ** 104 are exact in it. The pair travels as a complex number: the real
part is the nearest double and so has the sign, and the imaginary part is the rest. Of the operators, only negation
and `==` mean what they say.
"""

from fractions import Fraction

import numpy as np

from marginstream.native.intrinsics import multiply_add
from marginstream.native.subroutines import subroutine

DoubleDouble = complex

ZERO = 0j
ONE = 1 + 0j
# A difference that is smaller than this share of its terms is rounding noise.
NOISE = 1e-25


def from_fraction(number: Fraction) -> DoubleDouble:
    nearest = float(number)
    return complex(nearest, float(number - Fraction(nearest)))


@subroutine
def pair(large: float, small: float) -> DoubleDouble:
    """Returns the sum of two doubles, of which the first is the larger in size."""
    nearest = large + small
    return complex(nearest, small - (nearest - large))


@subroutine
def add(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    total = a.real + b.real
    from_b = total - a.real
    return pair(total, ((a.real - (total - from_b)) + (b.real - from_b)) + (a.imag + b.imag))


@subroutine
def net(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    """Returns the sum, or exactly 0 if the terms cancel, so that noise is never taken for a loss or a gain."""
    total = add(a, b)
    return total if abs(total.real) > NOISE * abs(a.real) else ZERO


@subroutine
def times(a: DoubleDouble, factor: float) -> DoubleDouble:
    product = a.real * factor
    return pair(product, multiply_add(a.real, factor, -product) + a.imag * factor)


@subroutine
def multiply(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    product = a.real * b.real
    return pair(product, multiply_add(a.real, b.real, -product) + (a.imag * b.real + a.real * b.imag))


@subroutine
def divide(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    quotient = a.real / b.real
    return pair(quotient, add(a, -times(b, quotient)).real / b.real)


@subroutine
def exceeds(a: DoubleDouble, b: DoubleDouble) -> bool:
    return (a.real - b.real) + (a.imag - b.imag) > NOISE * abs(b.real)


@subroutine
def larger(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    return b if exceeds(b, a) else a


@subroutine
def smaller(a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
    return b if exceeds(a, b) else a


@subroutine
def size(a: DoubleDouble) -> DoubleDouble:
    return -a if a.real < 0 else a


@subroutine
def round_up(a: DoubleDouble, noise: float) -> int:
    """Rounds up to a whole number, but ignores an excess of up to `noise`."""
    whole, also_whole = np.rint(a.real), np.rint(a.imag)
    rest = (a.real - whole) + (a.imag - also_whole)
    return int(whole) + int(also_whole) + (1 if rest > noise else 0)
