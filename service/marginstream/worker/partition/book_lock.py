"""The lock that lets only one task at a time work on its book, since the books share their parameter sets."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


class BookLock(asyncio.Lock):
    """A task holds it to change its book once it is running, and the metrics endpoint holds it to read the books."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = ThreadPoolExecutor(1, "book")

    async def run_in_thread(self, work: Callable[[], T]) -> T:
        """Does the holder's work on a thread, which leaves the event loop free to fetch and commit.

        Even when it is cancelled it waits for the work to end, so that the lock is not released too early.
        """
        working = asyncio.get_running_loop().run_in_executor(self._thread, work)
        try:
            return await asyncio.shield(working)
        finally:
            if not working.done():
                await asyncio.wait([working])
