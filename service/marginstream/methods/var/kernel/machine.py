"""Memory by address, and 64 values at a time, for numba.

Addresses in place of arrays make a call cheap to unbox, let tables stay wherever their files are mapped, and spare
the reference counts and negative-index checks that keep loops from vectorising. Nothing here checks a bound.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

WORD = 8
LANES = 64
CACHE_LINE = 64

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_NARROW_VECTOR = ir.VectorType(_I32, LANES)
_VECTOR = ir.VectorType(_I64, LANES)

F = TypeVar("F", bound=Callable[..., object])
R = TypeVar("R", bound="Record")


class Integers(Protocol):
    def __getitem__(self, index: int) -> int: ...

    def __setitem__(self, index: int, value: int) -> None: ...


class Record:
    """A subclass declares a struct of int64 fields."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        cls.dtype = np.dtype([(name, np.int64) for name in cls.__annotations__], align=True)


def part(function: F) -> F:
    """Compiled once, with the kernel that calls it. It cannot allocate."""
    return cast(F, register_jitable(error_model="numpy", _nrt=False)(function))


def address_of(array: NDArray[Any]) -> int:
    return array.ctypes.data


def aligned(address: int) -> int:
    return -(-address // CACHE_LINE) * CACHE_LINE


def _instruction(result: Any, emit: Callable[..., Any]) -> Any:
    """A function of up to three int64s, from `emit(context, builder, *arguments)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = emit(context, builder, *arguments)
        return context.get_dummy_value() if result is types.void else value

    def unary(typing: Any, first: Any) -> Any:
        return result(types.int64), generate

    def binary(typing: Any, first: Any, second: Any) -> Any:
        return result(types.int64, types.int64), generate

    def ternary(typing: Any, first: Any, second: Any, third: Any) -> Any:
        return result(types.int64, types.int64, types.int64), generate

    return intrinsic((unary, binary, ternary)[emit.__code__.co_argcount - 3])


def _pointer(element: Any) -> Callable[[int], Integers]:
    kind = types.CPointer(element)

    def emit(context: Any, builder: Any, address: Any) -> Any:
        return builder.inttoptr(address, context.get_value_type(kind))

    return cast(Callable[[int], Integers], _instruction(kind, emit))


def accessor(record: type[R]) -> Callable[[int, int], R]:
    """`(table's address, index)` to that record, in place."""
    kind = numba.from_dtype(record.dtype)

    def emit(context: Any, builder: Any, table: Any, index: Any) -> Any:
        address = builder.add(table, builder.mul(index, _I64(record.dtype.itemsize)))
        return builder.inttoptr(address, context.get_value_type(kind))

    return cast(Callable[[int, int], R], _instruction(kind, emit))


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, _VECTOR.as_pointer()), align=WORD)


def _store(builder: Any, vector: Any, address: Any) -> None:
    builder.store(vector, builder.inttoptr(address, _VECTOR.as_pointer()), align=WORD)


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(first, first, _NARROW_VECTOR(None))


def _add_block(context: Any, builder: Any, target: Any, source: Any, factor: Any) -> None:
    values = builder.load(builder.inttoptr(source, _NARROW_VECTOR.as_pointer()), align=4)
    # Widening both sides from 32 bits lets LLVM pick the cheaper multiplication.
    factors = _repeated(builder, builder.trunc(factor, _I32))
    products = builder.mul(builder.sext(values, _VECTOR), builder.sext(factors, _VECTOR))
    _store(builder, builder.add(_load(builder, target), products), target)


def _below(context: Any, builder: Any, address: Any, bound: Any) -> Any:
    return builder.bitcast(builder.icmp_signed("<", _load(builder, address), _repeated(builder, bound)), _I64)


def _lower(context: Any, builder: Any, target: Any, source: Any) -> None:
    old, new = _load(builder, target), _load(builder, source)
    _store(builder, builder.select(builder.icmp_signed("<", new, old), new, old), target)


def _prefetch(context: Any, builder: Any, address: Any) -> None:
    pointer = builder.inttoptr(address, ir.IntType(8).as_pointer())
    signature = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
    # For reading, into every level of the data cache.
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", fnty=signature), [pointer, *map(_I32, (0, 3, 1))])


int32s = _pointer(types.int32)
int64s = _pointer(types.int64)
# Adds 64 int32 values, times a factor that fits 32 bits, to the 64 values at an address.
add_block: Callable[[int, int, int], None] = _instruction(types.void, _add_block)
# A bit for each of the 64 values at an address: set if the value is below the bound.
below: Callable[[int, int], int] = _instruction(types.int64, _below)
# Lowers each of the 64 values at one address to its counterpart at another, if that is less.
lower: Callable[[int, int], None] = _instruction(types.void, _lower)
# Starts fetching a cache line. Any address will do.
prefetch: Callable[[int], None] = _instruction(types.void, _prefetch)
bit_count: Callable[[int], int] = _instruction(types.int64, lambda _, builder, bits: builder.ctpop(bits))
lowest_bit: Callable[[int], int] = _instruction(
    types.int64, lambda _, builder, bits: builder.cttz(bits, ir.IntType(1)(0))
)
highest_bit: Callable[[int], int] = _instruction(
    types.int64, lambda _, builder, bits: builder.sub(_I64(63), builder.ctlz(bits, ir.IntType(1)(0)))
)
# numba lets LLVM assume that signed arithmetic never wraps. These may.
wrapping_product: Callable[[int, int], int] = _instruction(types.int64, lambda _, builder, a, b: builder.mul(a, b))
wrapping_difference: Callable[[int, int], int] = _instruction(types.int64, lambda _, builder, a, b: builder.sub(a, b))
