"""Measures a consumer's lag in seconds."""

from collections import deque
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

_SAMPLES_MAX = 1_000


class Sample(NamedTuple, Generic[T]):
    """Where a topic ended at some time."""

    time: float
    end: T


class Lag(Generic[T]):
    """The lag is the age of the oldest sample that the consumer has not reached.

    Record timestamps play no part, so the clocks of producers and brokers need not agree with the desk's.
    """

    def __init__(self) -> None:
        self.last_reached: Sample[T] | None = None
        self._ahead: deque[Sample[T]] = deque()

    def add_sample(self, time: float, end: T) -> None:
        if len(self._ahead) == _SAMPLES_MAX:
            # The two newest samples are merged under the earlier time, so lag may be overstated but is never hidden.
            time = self._ahead.pop().time
        self._ahead.append(Sample(time, end))

    def advance(self, has_reached: Callable[[T], bool]) -> None:
        while self._ahead and has_reached(self._ahead[0].end):
            self.last_reached = self._ahead.popleft()

    def seconds(self, now: float) -> float:
        return now - self._ahead[0].time if self._ahead else 0.0
