"""Searches for the largest order that fits. What it reserves is nearly convex in size, which suits Newton's method."""

import math
from collections.abc import Callable, Sequence

from marginstream.messages import Amount

# After this many steps every other step is a bisection, so the search ends whatever the curve's shape.
_NEWTON_STEPS = 12
# Sizes far beyond the headroom may need the slow exact path, so the search climbs to them by stages.
_GROWTH = 10
_FIRST_GUESS = 100


class SizeSearch:
    """Remembers by how much each size of one order overruns the headroom. With None, it does not fit at all."""

    def __init__(
        self, compute: Callable[[Sequence[int]], Sequence[Amount | None]], at_zero: Amount | None, size_max: int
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
        return self.last_fitting(0, self._size_max + 1, _FIRST_GUESS)

    def last_fitting(self, low: int, high: int, guess: int) -> int:
        """Returns a size that fits while the next does not. `low` must fit, and `high` must not or be too large."""
        step, ceiling = 0, None
        while high - low > 1:
            size = min(max(guess, low), high - 1, self._size_max - 1)
            self.evaluate(size, size + 1)
            root = self._root(size)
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
                stage = _GROWTH * max(low, _FIRST_GUESS)
                guess = stage if root is None else min(math.floor(root), _GROWTH * stage)
            elif root is None or not low - 1 <= root < high or (step > _NEWTON_STEPS and step % 2):
                guess = (low + high) // 2
            else:
                guess = math.floor(root)
        return low

    def _nearer(self, root: float, low: int, high: int) -> float:
        """Add-ons grow faster than size, so from far above the answer a power curve comes nearer than the tangent."""
        at_low, at_high = self.overruns[low], self.overruns[high]
        if at_low is None or at_high is None or not at_high > -at_low > 0 or root >= high:
            return root
        rise, slope = float(at_high - at_low), float(at_high) / (high - root)
        return low + (high - low) * math.pow(float(-at_low) / rise, min(1.0, rise / (slope * (high - low))))

    def _root(self, size: int) -> float | None:
        """Returns where the line through this size and the next meets the headroom, if it rises."""
        here, following = self.overruns[size], self.overruns[size + 1]
        if here is None or following is None or following <= here:
            return None
        return size - float(here) / float(following - here)
