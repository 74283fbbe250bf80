"""Computes the add-on charge, as `AddOn` does.

The charge has a square root, and the multipliers may have been rounded. So the kernel computes an upper and a lower
bound in floats, and leaves the portfolio to the exact code unless both round to the same yen.
"""

import math

from marginstream.methods.var.kernel.arithmetic import limit_offset
from marginstream.methods.var.kernel.records import (
    CONSTANT_MAX,
    DONE,
    LOT_SCALE,
    NEEDS_EXACT,
    NONE,
    Node,
    State,
    Sums,
    Tables,
)
from marginstream.methods.var.rules import Gap
from marginstream.native.subroutines import subroutine

_APF_INSTRUMENT, _APF = int(Gap.APF_INSTRUMENT), int(Gap.APF)
# This is the relative error of sixteen roundings, which is more than one charge can gather.
_FLOAT_ERROR = 2.0**-49


@subroutine
def _excess(lots: int, threshold: int, bpl: int, rounding: int, error: float) -> float:
    size = abs(lots) + rounding
    if not threshold or size <= threshold:
        return 0.0
    return max(0.0, size / LOT_SCALE * bpl * (math.sqrt(size / threshold) * (1.0 + error) - 1.0))


@subroutine
def _charge_bound(tables: Tables, node: Node, state: State, rounding: int, error: float) -> int:
    """Returns an upper bound on the charge if `rounding` and `error` are positive, and a lower one if negative."""
    liquidity = _excess(state.futures + state.options, node.liquidity, node.bpl, rounding, error)
    concentration = _excess(state.futures, node.futures_concentration, node.bpl, rounding, error)
    concentration += _excess(state.options, node.options_concentration, node.bpl, rounding, error)
    charge = max(liquidity, concentration) if tables.larger_add_on else liquidity + concentration
    return math.ceil(charge) if charge < CONSTANT_MAX else CONSTANT_MAX


@subroutine
def _gaps_at(tables: Tables, size: int, unlisted: int, threshold: int) -> int:
    if not threshold:
        return 0
    gaps = _APF_INSTRUMENT if unlisted and size + unlisted > threshold else 0
    return gaps | _APF if tables.apf_is_suspect and size + unlisted > threshold // 2 else gaps


@subroutine
def _threshold_gaps(tables: Tables, node: Node, state: State, rounding: int) -> int:
    """Does what `gaps.threshold_gaps` does, with `rounding` added to the size of each converted position."""
    futures, options = state.unlisted_futures, state.unlisted_options
    return (
        _gaps_at(tables, abs(state.futures + state.options) + rounding, futures + options, node.liquidity)
        | _gaps_at(tables, abs(state.futures) + rounding, futures, node.futures_concentration)
        | _gaps_at(tables, abs(state.options) + rounding, options, node.options_concentration)
    )


@subroutine
def compute_add_on_group(tables: Tables, sums: Sums, node: Node, state: State) -> int:
    state.flags = 0
    if tables.apf_is_suspect or state.unlisted_futures or state.unlisted_options:
        state.flags = _threshold_gaps(tables, node, state, sums.rounded_lots)
        if state.flags != _threshold_gaps(tables, node, state, -sums.rounded_lots):
            return NEEDS_EXACT
    apart, number = 0, state.first_child
    while number != NONE and apart < CONSTANT_MAX:
        child = sums.states[number]
        if child.position_count:
            apart += child.amount
            state.flags |= child.flags
        number = child.next_sibling
    together = apart
    if node.liquidity or node.futures_concentration or node.options_concentration:
        together = _charge_bound(tables, node, state, sums.rounded_lots, _FLOAT_ERROR)
        if together and together != _charge_bound(tables, node, state, -sums.rounded_lots, -_FLOAT_ERROR):
            return NEEDS_EXACT
    if max(together, apart) >= CONSTANT_MAX:
        return NEEDS_EXACT
    state.amount = limit_offset(node, together, apart) if node.a_denominator and apart else together
    return DONE
