"""Lanes share parameter sets, so only one works on its book at a time."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class BookLock:
    """Whoever changes a book that is being served, or reads another's, holds the lock."""

    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, "book")

    async def in_thread(self, work: Callable[[], T]) -> T:
        """Leaves the loop free to fetch and commit. Even when cancelled, it returns only once the work has ended."""
        working = asyncio.get_running_loop().run_in_executor(self._thread, work)
        try:
            return await asyncio.shield(working)
        finally:
            if not working.done():
                await asyncio.wait([working])
