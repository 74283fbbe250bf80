"""How the kernel is compiled, and the machine instructions that numba does not offer."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., object])

# Without `_nrt=False` every call would count references to each of some twenty arrays.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def entry(function: F) -> F:
    """Called from Python, without the GIL, and cached on disk."""
    return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))


def step(function: F) -> F:
    """Called only from compiled code, so it needs no Python wrapper. Inlined, as a call would copy its tables."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def source_digest() -> int:
    """Changes with any file of the kernel. numba's cache watches only the file of the entry point."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return int.from_bytes(hashlib.sha256(sources).digest()[:7])


def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), emit


def _lowest_bit(typing_context: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return numba.int64(numba.int64), emit


def _prefetch(typing_context: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        # For reading, to be kept in every cache, as data.
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), emit


# a * b + c, rounded once.
multiply_add: Callable[[float, float, float], float] = intrinsic(_multiply_add)
# The place of the lowest bit that is set.
lowest_bit: Callable[[int], int] = intrinsic(_lowest_bit)
# Starts to fetch an array's element, counted as if the array were flat.
prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
