"""Work on large batches, which runs without the GIL and so can use another core."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

# Below this, waking a thread takes about as long as the work.
ASIDE_FROM_BYTES = 128 * 1024
# Not the loop's own threads, which restores and parameter files can fill for seconds.
_threads = ThreadPoolExecutor(2, "batches")


async def offload(size_bytes: int, work: Callable[[], T]) -> T:
    if size_bytes < ASIDE_FROM_BYTES:
        return work()
    return await asyncio.get_running_loop().run_in_executor(_threads, work)
