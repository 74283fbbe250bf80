"""numba, with the options that every kernel shares and with the function's own type kept for mypy."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from marginstream.native.sources import digest_of_sources

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F, *, nogil: bool = True) -> F:
    """Compiled on first call and cached on disk; runs without the GIL.

    numba freezes the constants and functions that a kernel uses into its machine code, yet notices an edit only to
    the kernel's own file. So the cache is also stamped with every module that the kernel's module imports.
    """
    dispatcher = numba.njit(cache=True, nogil=nogil, error_model="numpy")(function)
    try:
        index = dispatcher._cache._cache_file
        index._source_stamp = (index._source_stamp, digest_of_sources(function.__module__))
    except AttributeError as error:
        raise ImportError(
            f"numba {numba.__version__} stamps its cache in a way that marginstream does not know, so kernels compiled "
            "from older code could be run. Install a numba version that marginstream's requirements allow"
        ) from error
    return cast(F, dispatcher)


def brief_kernel(function: F) -> F:
    """Keeps the GIL, since to win it back from another thread takes far longer than the kernel."""
    return kernel(function, nogil=False)


def inline(function: F) -> F:
    """Part of the kernels that call it."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))
