"""How long a reader has been short of where a topic ended."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_MARKS_MAX = 1_000


class Lag(Generic[T]):
    """A mark is where the topic ended at some time. Measured so, lag needs no agreement between clocks."""

    def __init__(self) -> None:
        # The latest mark that the reader has reached, with its time.
        self.reached: tuple[float, T] | None = None
        self._marks: deque[tuple[float, T]] = deque()

    def mark(self, time: float, end: T) -> None:
        if len(self._marks) == _MARKS_MAX:
            # The earlier time stands, so lag is overstated and never hidden.
            time = self._marks.pop()[0]
        self._marks.append((time, end))

    def advance(self, has_reached: Callable[[T], bool]) -> None:
        while self._marks and has_reached(self._marks[0][1]):
            self.reached = self._marks.popleft()

    def seconds(self, now: float) -> float:
        return now - self._marks[0][0] if self._marks else 0.0
