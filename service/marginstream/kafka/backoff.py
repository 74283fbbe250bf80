"""Waits between tries."""

import asyncio
import random
import time


class Backoff:
    """Doubles, with jitter so that two workers who fence each other do not keep step, and starts over after a calm."""

    def __init__(self, first_s: float = 0.1, longest_s: float = 3) -> None:
        self._first_s = self._next_s = first_s
        self._longest_s = longest_s
        self._woke = time.monotonic()

    async def wait(self) -> None:
        if time.monotonic() - self._woke > 10 * self._longest_s:
            self._next_s = self._first_s
        await asyncio.sleep(self._next_s * random.uniform(0.5, 1))
        self._next_s = min(2 * self._next_s, self._longest_s)
        self._woke = time.monotonic()
