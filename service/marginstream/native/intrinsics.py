"""Single machine instructions that numba does not offer. Only kernels can call them."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from marginstream.native.structs import CACHE_LINE_BYTES, StructType

I32, I64 = ir.IntType(32), ir.IntType(64)


def items_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: Any) -> Any:
    """Emits the pointer to `array[index : index + count]`. With bounds checks on, that raises unless all is there."""
    parts = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for item in (index, builder.add(index, builder.sub(count, I64(1)))):
            cgutils.do_boundscheck(context, builder, item, parts.nitems)
    return builder.gep(parts.data, [index])


def _of_one_integer(emit: Callable[[Any, Any], Any]) -> Callable[[int], int]:
    def typed(typing: Any, bits: Any) -> Any:
        return types.int64(types.int64), lambda context, builder, signature, arguments: emit(builder, *arguments)

    function: Callable[[int], int] = intrinsic(typed)
    return function


def _of_two_integers(emit: Callable[[Any, Any, Any], Any]) -> Callable[[int, int], int]:
    def typed(typing: Any, first: Any, second: Any) -> Any:
        signature = types.int64(types.int64, types.int64)
        return signature, lambda context, builder, signature, arguments: emit(builder, *arguments)

    function: Callable[[int, int], int] = intrinsic(typed)
    return function


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, arguments: builder.fma(*arguments)


def _fetch_and_add(typing: Any, array: Any, index: Any, step: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = items_pointer(context, builder, array, arguments[0], arguments[1], I64(1))
        return builder.atomic_rmw("add", pointer, arguments[2], "monotonic")

    return types.int64(array, types.int64, types.int64), emit


def _prefetch_hint(typing: Any, holder: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(holder, StructType):
            return builder.ptrtoint(arguments[0], I64)
        parts = context.make_array(holder)(context, builder, arguments[0])
        stride = builder.extract_value(parts.strides, 0)
        return builder.add(builder.ptrtoint(parts.data, I64), builder.mul(arguments[1], stride))

    return types.int64(holder, types.int64), emit


def _prefetch(typing: Any, hint: Any, byte_count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        instruction = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        with cgutils.for_range_slice(builder, I64(0), arguments[1], I64(CACHE_LINE_BYTES)) as (offset, _):
            pointer = builder.inttoptr(builder.add(arguments[0], offset), cgutils.voidptr_t)
            # The three numbers ask for a read, into every level, of the data cache.
            builder.call(instruction, [pointer, I32(0), I32(3), I32(1)])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), emit


bit_count = _of_one_integer(lambda builder, bits: builder.ctpop(bits))
# The place of the lowest bit that is set, or 64 if none is.
lowest_bit = _of_one_integer(lambda builder, bits: builder.cttz(bits, cgutils.false_bit))
highest_bit = _of_one_integer(lambda builder, bits: builder.sub(I64(63), builder.ctlz(bits, cgutils.false_bit)))
# numba lets LLVM assume that signed arithmetic never overflows. These two are defined to wrap around instead.
wrapping_product = _of_two_integers(lambda builder, first, second: builder.mul(first, second))
wrapping_difference = _of_two_integers(lambda builder, first, second: builder.sub(first, second))
# Returns a * b + c, rounded only once.
multiply_add: Callable[[float, float, float], float] = intrinsic(_multiply_add)
# Adds a step to `array[index]` atomically, and returns what was there before.
fetch_and_add: Callable[[NDArray[Any], int, int], int] = intrinsic(_fetch_and_add)
# Returns where `array[index]`, or a struct, lies in memory. Nothing but `prefetch` can use the answer.
prefetch_hint: Callable[[Any, int], int] = intrinsic(_prefetch_hint)
# Asks the processor to start loading so many bytes from a hint. It reads nothing, so a wrong hint does no harm.
prefetch: Callable[[int, int], None] = intrinsic(_prefetch)
