"""Exponential backoff between retries."""

import asyncio
import random
import time


class Backoff:
    """Doubles its wait each time, and starts over after a long while without a retry.

    The waits have jitter, so that two workers that keep fencing each other do not stay in step.
    """

    def __init__(self, first_s: float = 0.1, longest_s: float = 3) -> None:
        self._first_s = self._next_s = first_s
        self._longest_s = longest_s
        self._woke_s = time.monotonic()

    async def wait(self) -> None:
        if time.monotonic() - self._woke_s > 10 * self._longest_s:
            self._next_s = self._first_s
        await asyncio.sleep(self._next_s * random.uniform(0.5, 1))
        self._next_s = min(2 * self._next_s, self._longest_s)
        self._woke_s = time.monotonic()
