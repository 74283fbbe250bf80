"""Computes expected shortfall without sorting all the scenarios.

Lay the scenarios out in rows of 64 and take each column's minimum. The n-th lowest of those minima is no less than the
n-th lowest scenario, and few scenarios are below it, so only those few need sorting. The functions that take arrays
are compiled for both int32 and int64.
"""

from typing import Any

from numpy.typing import NDArray

from marginstream.methods.var.kernel.prefetch import prefetch_step
from marginstream.methods.var.kernel.records import (
    INT32_PNL_MAX,
    TOO_LARGE,
    WEIGHT_MAX,
    YEN_WEIGHT,
    Node,
    State,
    Sums,
    Workspace,
)
from marginstream.native.blocks import BLOCK, bits_below, find_minima, sort_block
from marginstream.native.intrinsics import bit_count, lowest_bit, wrapping_difference
from marginstream.native.subroutines import long_subroutine, subroutine

_INT64_PNL_MAX = WEIGHT_MAX // YEN_WEIGHT


@subroutine
def _below(values: NDArray[Any], start: int, count: int, bound: int) -> int:
    """Returns a bit for each value of the block at `start` that is below the bound and among the first `count`."""
    return bits_below(values, start, bound) & ~(-2 << (min(count - start, BLOCK) - 1))


@long_subroutine
def _bisect(values: NDArray[Any], count: int, rank: int) -> int:
    """Returns the rank-th lowest value, for a tail that is too long for 64 minima to bound."""
    high = INT32_PNL_MAX if values.itemsize == 4 else _INT64_PNL_MAX
    low = -high
    while low < high:
        middle, up_to = (low + high) >> 1, 0
        for start in range(0, count, BLOCK):
            up_to += bit_count(_below(values, start, count, middle + 1))
        if up_to >= rank:
            high = middle
        else:
            low = middle + 1
    return low


@subroutine
def _copy_below(work: Workspace, values: NDArray[Any], count: int, bound: int, target: NDArray[Any]) -> int:
    """Copies the values that are below the bound to the target, and returns how many there are."""
    first_hint, second_hint, found = work.first_hint, work.second_hint, 0
    work.first_hint = work.second_hint = 0
    for start in range(0, count, BLOCK):
        prefetch_step(first_hint, second_hint, start)
        bits = _below(values, start, count, bound)
        # It copies four values whether or not there are any. Few blocks have more, so the branch is predictable.
        while True:
            for _ in range(4):
                target[found] = values[start + (lowest_bit(bits) & (BLOCK - 1))]
                found += bits != 0
                bits &= wrapping_difference(bits, 1)
            if not bits:
                break
    return found


@long_subroutine
def _shortlist(work: Workspace, values: NDArray[Any], count: int, wanted: int, target: NDArray[Any]) -> int:
    """Copies the `wanted` lowest values, and perhaps a few more, to the target. Returns how many it copied."""
    if wanted > BLOCK:
        bound = _bisect(values, count, wanted)
    elif count <= BLOCK:
        _sort(target, values, count)
        return wanted
    else:
        minima = target[count + BLOCK :]
        find_minima(minima, values, count // BLOCK)
        _sort(minima, minima, BLOCK)
        bound = minima[wanted - 1]
    found = _copy_below(work, values, count, bound, target)
    # If too few are below the bound, the rest tie with it.
    for index in range(found, wanted):
        target[index] = bound
    return max(found, wanted)


@long_subroutine
def _sort(target: NDArray[Any], values: NDArray[Any], count: int) -> None:
    """The sorting network is large, so both callers share this one copy of it."""
    sort_block(target, values, count)


@subroutine
def tail_length(node: Node, leaf: Node) -> int:
    """Returns the number of scenarios in the tail, times the node's `tail_denominator`."""
    return (leaf.historical_count + node.stress_count) * node.tail_numerator


@long_subroutine
def _tail_sum(work: Workspace, node: Node, leaf: Node, pnl: NDArray[Any], pool: NDArray[Any]) -> int:
    historical, length, denominator = leaf.historical_count, tail_length(node, leaf), node.tail_denominator
    whole = length // denominator
    count = _shortlist(work, pnl, historical, min(whole + 1, historical), pool)
    if node.stress_count:
        stress = pool[count:]
        found = _shortlist(work, pnl[historical:], leaf.scenario_count - historical, node.stress_count, stress)
        while found > node.stress_count:
            found = _shortlist(work, stress, found, node.stress_count, stress)
        count += found
    while count > whole + 1:
        count = _shortlist(work, pool, count, whole + 1, pool)
    # The highest value of the tail counts only in part.
    total, last = 0, -_INT64_PNL_MAX
    for index in range(count):
        value = pool[index] + 0
        total, last = total + value, max(last, value)
    if float(abs(total) + 2 * abs(last)) * float(denominator) >= TOO_LARGE:
        return TOO_LARGE
    return (total - last) * denominator + (length - whole * denominator) * last


@subroutine
def tail_sum(work: Workspace, sums: Sums, node: Node, state: State, leaf: Node) -> int:
    """Returns the expected shortfall of the state's vector times minus `tail_length`, or TOO_LARGE.

    The confidence level is that of `node`, and the vector has the scenarios of `leaf`.
    """
    if sums.is_int32:
        return _tail_sum(work, node, leaf, sums.vectors32[2 * state.vector :], work.tail32)
    return _tail_sum(work, node, leaf, sums.vectors64[state.vector :], work.tail64)
