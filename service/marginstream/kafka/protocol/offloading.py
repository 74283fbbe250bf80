"""Moves the work on large batches to a thread. Codecs and kernels release the GIL, so it can use another core."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

# For less data than this, waking a thread takes about as long as the work.
OFFLOAD_FROM_BYTES = 128 * 1024
# The event loop's own pool is not used, because restores and parameter loads can fill it for seconds.
_threads = ThreadPoolExecutor(2, "batches")


async def offload(size_bytes: int, work: Callable[[], T]) -> T:
    if size_bytes < OFFLOAD_FROM_BYTES:
        return work()
    return await asyncio.get_running_loop().run_in_executor(_threads, work)
