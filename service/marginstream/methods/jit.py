"""numba, with the options that every kernel shares and with the function's own type kept for mypy."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compiled on first call and cached on disk; runs without the GIL."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: F) -> F:
    """Part of the kernels that call it."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))
