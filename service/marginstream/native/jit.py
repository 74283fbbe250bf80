"""The decorators that compile a function with numba, with the options that every kernel shares."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

from marginstream.native.sources import digest_of_sources
from marginstream.native.subroutines import KernelCompiler

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F, *, nogil: bool = True) -> F:
    """Compiles the function when Python first calls it, and caches the result on disk. It runs without the GIL.

    numba builds the constants and functions that a kernel uses into its machine code, but notices an edit only to the
    kernel's own file. So the cache is also stamped with every module that the kernel's module imports.
    """
    if numba.config.BOUNDSCHECK:
        # numba's cache ignores NUMBA_BOUNDSCHECK. Its files are named after the function, so this keeps them apart.
        function.__qualname__ += "_checked"
    dispatcher = numba.njit(cache=True, nogil=nogil, error_model="numpy", pipeline_class=KernelCompiler)(function)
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
    """Makes a kernel that keeps the GIL, for work that takes less time than winning the GIL back would."""
    return kernel(function, nogil=False)


def inline(function: F) -> F:
    """Copies the function into each kernel that calls it. `subroutines.subroutine` compiles much faster."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))
