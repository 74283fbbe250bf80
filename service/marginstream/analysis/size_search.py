"""Searches for the largest order that fits. Margin is close to convex in size, so Newton's method suits it."""

import math
from collections.abc import Callable, Sequence

from marginstream.messages import Amount

# After this many steps every other step is a bisection, so the search ends whatever the curve's shape.
_NEWTON_STEPS = 12
_COVERING_STEPS_MAX = 24
# Sizes far beyond the headroom may need the slow exact path, so the search climbs to them by stages.
_GROWTH = 10
FIRST_GUESS = 100


class SizeSearch:
    """Remembers by how much each size of one order overruns the headroom. None means an incomplete margin."""

    def __init__(
        self, compute: Callable[[Sequence[int]], Sequence[Amount | None]], at_zero: Amount, size_max: int
    ) -> None:
        self.overruns: dict[int, Amount | None] = {0: at_zero}
        self._compute = compute
        self._size_max = size_max

    def evaluate(self, *sizes: int) -> None:
        if new := [size for size in sizes if size not in self.overruns]:
            self.overruns.update(zip(new, self._compute(new), strict=True))

    def fits(self, size: int) -> bool:
        overrun = self.overruns[size]
        return overrun is not None and overrun <= 0

    def largest(self) -> int:
        start = 0 if self.fits(0) else self._covering()
        return 0 if start is None else self.last_fitting(start, self._size_max + 1, max(FIRST_GUESS, 2 * start))

    def last_fitting(self, low: int, high: int, guess: int) -> int:
        """Returns a size that fits while the next does not. `low` must fit, and `high` must not or be too large."""
        step, ceiling = 0, None
        while high - low > 1:
            size = min(max(guess, low), high - 1, self._size_max - 1)
            self.evaluate(size, size + 1)
            root = self._root(size, 1)
            if self.fits(size + 1):
                low = size + 1
                # The tangents of a convex curve, on either side of the answer, both meet the headroom beyond it.
                root = min((each for each in (root, ceiling) if each is not None), default=None)
            elif self.fits(size):
                return size
            else:
                high, ceiling = size, root
                root = root and self._nearer(root, low, high)
            step += 1
            if high > self._size_max:
                stage = _GROWTH * max(low, FIRST_GUESS)
                guess = stage if root is None else min(math.floor(root), _GROWTH * stage)
            elif root is None or not low - 1 <= root < high or (step > _NEWTON_STEPS and step % 2):
                guess = (low + high) // 2
            else:
                guess = math.floor(root)
        return low

    def _covering(self) -> int | None:
        """Follows the margin down to a size that hedges enough to cover an account that is short."""
        size = 0
        for _ in range(_COVERING_STEPS_MAX):
            if size >= self._size_max:
                break
            self.evaluate(size, size + 1)
            if found := next((each for each in (size, size + 1) if self.fits(each)), None):
                return found
            if (root := self._root(size, -1)) is None:
                break
            size = min(max(math.floor(root), size + 1), max(self._size_max - 1, size + 1))
        return None

    def _nearer(self, root: float, low: int, high: int) -> float:
        """Add-ons grow faster than size, so from far above the answer a power curve comes nearer than the tangent."""
        at_low, at_high = self.overruns[low], self.overruns[high]
        if at_low is None or at_high is None or not at_high > -at_low > 0 or root >= high:
            return root
        rise, slope = float(at_high - at_low), float(at_high) / (high - root)
        return low + (high - low) * math.pow(float(-at_low) / rise, min(1.0, rise / (slope * (high - low))))

    def _root(self, size: int, direction: int) -> float | None:
        """Returns where the line through this size and the next meets the headroom, if it slopes that way."""
        here, following = self.overruns[size], self.overruns[size + 1]
        if here is None or following is None or (following - here) * direction <= 0:
            return None
        return size - float(here) / float(following - here)
