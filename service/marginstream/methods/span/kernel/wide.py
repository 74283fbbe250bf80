"""Numbers of 31 digits, each the sum of two doubles.

One double cannot hold a 15-digit amount with its cents, nor tell a real millionth of a cent from noise. A pair can,
and sums and products of whole numbers under 2 ** 104 are exact in it. The pair travels as a complex number: the real
part is the nearest double and so has the sign, and the imaginary part is the rest. Of the operators, only negation
and `==` mean what they say.
"""

from fractions import Fraction

import numpy as np

from marginstream.methods.span.kernel.compiling import multiply_add, step

Wide = complex

ZERO = 0j
ONE = 1 + 0j
# A difference that is smaller than this share of its terms is rounding noise.
NOISE = 1e-25


def widen(number: Fraction) -> Wide:
    nearest = float(number)
    return complex(nearest, float(number - Fraction(nearest)))


@step
def pair(large: float, small: float) -> Wide:
    nearest = large + small
    return complex(nearest, small - (nearest - large))


@step
def add(a: Wide, b: Wide) -> Wide:
    total = a.real + b.real
    from_b = total - a.real
    return pair(total, ((a.real - (total - from_b)) + (b.real - from_b)) + (a.imag + b.imag))


@step
def net(a: Wide, b: Wide) -> Wide:
    """The sum, but exactly 0 if the terms cancel, so that noise is never taken for a loss or a gain."""
    total = add(a, b)
    return total if abs(total.real) > NOISE * abs(a.real) else ZERO


@step
def times(a: Wide, factor: float) -> Wide:
    product = a.real * factor
    return pair(product, multiply_add(a.real, factor, -product) + a.imag * factor)


@step
def multiply(a: Wide, b: Wide) -> Wide:
    product = a.real * b.real
    return pair(product, multiply_add(a.real, b.real, -product) + (a.imag * b.real + a.real * b.imag))


@step
def divide(a: Wide, b: Wide) -> Wide:
    quotient = a.real / b.real
    return pair(quotient, add(a, -times(b, quotient)).real / b.real)


@step
def exceeds(a: Wide, b: Wide) -> bool:
    return (a.real - b.real) + (a.imag - b.imag) > NOISE * abs(b.real)


@step
def larger(a: Wide, b: Wide) -> Wide:
    return b if exceeds(b, a) else a


@step
def smaller(a: Wide, b: Wide) -> Wide:
    return b if exceeds(a, b) else a


@step
def size(a: Wide) -> Wide:
    return -a if a.real < 0 else a


@step
def round_up(a: Wide, noise: float) -> int:
    """The least whole number that is no more than `noise` under `a`."""
    whole, also_whole = np.rint(a.real), np.rint(a.imag)
    rest = (a.real - whole) + (a.imag - also_whole)
    return int(whole) + int(also_whole) + (1 if rest > noise else 0)
