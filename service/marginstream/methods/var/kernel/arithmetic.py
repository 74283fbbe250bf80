"""Exact integer steps that several kinds of node share."""

from marginstream.methods.var.kernel.records import VALUE_SCALE, Node, State, Tables
from marginstream.native.intrinsics import wrapping_difference, wrapping_product
from marginstream.native.subroutines import subroutine

# This is far above any amount, and small enough for a float's quotient to be within 4 of the true one.
_QUOTIENT_MAX = 2**52


@subroutine
def divide(first: int, second: int, divisor: int) -> tuple[int, int]:
    """Returns divmod(first × second, divisor), for a product of up to 128 bits. The quotient stops at 2 ** 52."""
    estimate = float(first) * float(second) / float(divisor)
    if estimate >= _QUOTIENT_MAX:
        return _QUOTIENT_MAX, 0
    quotient = int(estimate)
    # The true difference is small, so its low 64 bits are all of it.
    remainder = wrapping_difference(wrapping_product(first, second), wrapping_product(quotient, divisor))
    while remainder < 0:
        quotient, remainder = quotient - 1, remainder + divisor
    while remainder >= divisor:
        quotient, remainder = quotient + 1, remainder - divisor
    return quotient, remainder


@subroutine
def limit_offset(node: Node, together: int, apart: int) -> int:
    """Does what `rules.limit_offset` does."""
    granted = divide(apart - together, node.a_numerator, node.a_denominator)[0]
    return max(apart - granted, max(together, offset_floor(node, apart)))


@subroutine
def offset_floor(node: Node, apart: int) -> int:
    """Returns the offset limit's last term, `apart` × b, rounded up."""
    return -divide(-apart, node.b_numerator, node.b_denominator)[0]


@subroutine
def amount_of(tables: Tables, state: State, loss: int) -> int:
    """Does what `Valuation.amount` does."""
    return max(0, loss + state.value // VALUE_SCALE) if tables.risk_floored else loss
