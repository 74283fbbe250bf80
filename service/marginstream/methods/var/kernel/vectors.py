"""Gives a portfolio's nodes their scenario vectors, and adds to them."""

from typing import Any

from numpy.typing import NDArray

from marginstream.methods.var.kernel.records import HS_GROUP, HS_PARENT, Node, Row, ScenarioValues, State, Sums, Tables
from marginstream.native.structs import CACHE_LINE_BYTES
from marginstream.native.subroutines import subroutine

LINE_LENGTH = CACHE_LINE_BYTES // 8


@subroutine
def is_hs(node: Node) -> bool:
    return (node.kind == HS_GROUP) | (node.kind == HS_PARENT)


@subroutine
def vector_words(node: Node, is_int32: bool) -> int:
    """Returns how much of `Sums.vectors64` the node's vector takes, in whole cache lines."""
    if is_int32 and is_hs(node):
        return (node.vector_length // 2 + LINE_LENGTH - 1) & -LINE_LENGTH
    return node.vector_length


@subroutine
def allocate(sums: Sums, node: Node, state: State) -> bool:
    """Gives the state a vector of zeros. Returns False if the sums have no memory left."""
    words = vector_words(node, sums.is_int32)
    if sums.vectors_used + words > sums.vectors_end:
        return False
    state.vector = sums.vectors_used
    sums.vectors_used += words
    clear(sums, state, words)
    return True


@subroutine
def clear(sums: Sums, state: State, words: int) -> None:
    vector = sums.vectors64[state.vector :]
    for index in range(words):
        vector[index] = 0


@subroutine
def add_scaled(
    target: NDArray[Any], target_start: int, source: NDArray[Any], source_start: int, count: int, factor: int
) -> None:
    """Adds `count` values of the source, times the factor, to the target.

    An int32 source is only multiplied by lots, which fit 32 bits. Saying so lets LLVM use a cheaper multiplication.
    """
    sums, values, own_factor = target[target_start:], source[source_start:], source.dtype.type(factor)
    for index in range(count):
        sums[index] += values[index] * own_factor


@subroutine
def add_pnl(sums: Sums, vector: int, table: ScenarioValues, start: int, count: int, lots: int) -> None:
    """Adds a position's PnL to an int64 vector."""
    if len(table.pnl32):
        add_scaled(sums.vectors64, vector, table.pnl32, start, count, lots)
    else:
        add_scaled(sums.vectors64, vector, table.pnl64, start, count, lots)


@subroutine
def add_hs_pnl(tables: Tables, sums: Sums, state: State, row: Row, count: int, lots: int) -> None:
    table = tables.scenarios[row.table]
    if sums.is_int32:
        add_scaled(sums.vectors32, 2 * state.vector, table.pnl32, row.start, count, lots)
    else:
        add_pnl(sums, state.vector, table, row.start, count, lots)


@subroutine
def add_hs_node(tables: Tables, sums: Sums, state: State, source: State, count: int) -> None:
    """Adds the PnL that `source` holds, as a vector or as a lone position, to the vector of `state`."""
    if source.lone_lots:
        add_hs_pnl(tables, sums, state, tables.rows[source.lone_row], count, source.lone_lots)
    elif sums.is_int32:
        add_scaled(sums.vectors32, 2 * state.vector, sums.vectors32, 2 * source.vector, count, 1)
    else:
        add_scaled(sums.vectors64, state.vector, sums.vectors64, source.vector, count, 1)


@subroutine
def start_hs_vector(tables: Tables, sums: Sums, node: Node, state: State) -> bool:
    """Gives an HS group its vector, with its lone position if it has one. Returns False if there is no memory."""
    if not allocate(sums, node, state):
        return False
    if state.lone_lots:
        add_hs_node(tables, sums, state, state, node.scenario_count)
        state.lone_lots = 0
    return True
