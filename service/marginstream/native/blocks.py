"""Vector instructions on blocks of 64 consecutive int32 or int64 values. Only kernels can call them.

They are the inner steps of finding the worst scenarios, which LLVM does not vectorise from plain loops. Each reads or
writes whole blocks, so an array needs that much room after the last value that matters.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from marginstream.native.intrinsics import I32, I64, items_pointer

BLOCK = 64

_PLACES = ir.VectorType(I32, BLOCK)


def _blocks_pointer(context: Any, builder: Any, kind: Any, array: Any, start: Any, block_count: Any) -> Any:
    pointer = items_pointer(context, builder, kind, array, start, builder.mul(block_count, I64(BLOCK)))
    return builder.bitcast(pointer, ir.VectorType(context.get_data_type(kind.dtype), BLOCK).as_pointer())


def _repeated(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), builder.trunc(value, kind.element), I32(0))
    return builder.shuffle_vector(first, first, _PLACES(None))


def _bits_below(typing: Any, values: Any, start: Any, bound: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = builder.load(_blocks_pointer(context, builder, values, arguments[0], arguments[1], I64(1)), align=4)
        return builder.bitcast(builder.icmp_signed("<", block, _repeated(builder, arguments[2], block.type)), I64)

    return types.int64(values, types.int64, types.int64), emit


def _find_minima(typing: Any, target: Any, values: Any, block_count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blocks = _blocks_pointer(context, builder, values, arguments[1], I64(0), arguments[2])
        minima = cgutils.alloca_once_value(builder, builder.load(blocks, align=4))
        with cgutils.for_range(builder, arguments[2], start=I64(1)) as loop:
            block, least = builder.load(builder.gep(blocks, [loop.index]), align=4), builder.load(minima)
            builder.store(builder.select(builder.icmp_signed("<", block, least), block, least), minima)
        builder.store(builder.load(minima), _blocks_pointer(context, builder, target, arguments[0], I64(0), I64(1)), 4)
        return context.get_dummy_value()

    return types.void(target, values, types.int64), emit


def _sorted(builder: Any, block: Any) -> Any:
    """Emits a bitonic sorting network. It sorts the block's transpose, so that most steps compare whole registers."""
    transposed = [place % 8 * 8 + place // 8 for place in range(BLOCK)]
    for level in range(1, BLOCK.bit_length()):
        for distance in (2**level - 1, *(2**bit for bit in reversed(range(level - 1)))):
            others = builder.shuffle_vector(block, block, _PLACES([transposed[rank ^ distance] for rank in transposed]))
            is_less = builder.icmp_signed("<", block, others)
            lower, higher = builder.select(is_less, block, others), builder.select(is_less, others, block)
            picks = [place + BLOCK * (rank > rank ^ distance) for place, rank in enumerate(transposed)]
            block = builder.shuffle_vector(lower, higher, _PLACES(picks))
    return builder.shuffle_vector(block, block, _PLACES(transposed))


def _sort_block(typing: Any, target: Any, values: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = builder.load(_blocks_pointer(context, builder, values, arguments[1], I64(0), I64(1)), align=4)
        counted = builder.icmp_signed("<", _PLACES(list(range(BLOCK))), _repeated(builder, arguments[2], _PLACES))
        block = _sorted(builder, builder.select(counted, block, block.type([values.dtype.maxval] * BLOCK)))
        builder.store(block, _blocks_pointer(context, builder, target, arguments[0], I64(0), I64(1)), 4)
        return context.get_dummy_value()

    return types.void(target, values, types.int64), emit


# bits_below(values, start, bound) has a bit set for each of `values[start : start + BLOCK]` that is below the bound.
bits_below: Callable[[NDArray[Any], int, int], int] = intrinsic(_bits_below)
# find_minima(target, values, block_count) sets `target[i]` to the least of `values[i : block_count * BLOCK : BLOCK]`.
find_minima: Callable[[NDArray[Any], NDArray[Any], int], None] = intrinsic(_find_minima)
# sort_block(target, values, count) fills a block with `values[:count]` in rising order, then the highest integer.
sort_block: Callable[[NDArray[Any], NDArray[Any], int], None] = intrinsic(_sort_block)
