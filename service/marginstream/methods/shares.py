"""Shares an amount among positions."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# An array with one share for each position.
Shares = NDArray[np.float64]


def in_proportion(weights: Shares, amount: float) -> Shares:
    """Shares the amount by the sizes of the weights, or equally if all are 0."""
    sizes = np.abs(weights) if weights.any() else np.ones(len(weights))
    return sizes * (amount / (sizes.sum() or 1))


def fitted(shares: Shares, amount: float) -> Shares:
    """Adjusts the shares so that they add up to the amount. The larger shares take more of the difference."""
    return shares + in_proportion(shares, amount - shares.sum())


def whole_parts(shares: Sequence[float], total: int) -> list[int]:
    """Rounds the shares to whole numbers that add up to the total exactly. The largest fractions are rounded up."""
    near: list[float] = fitted(np.array(shares, np.float64), total).tolist()
    parts = [math.floor(share) for share in near]
    places = sorted((place for place, share in enumerate(near) if share), key=lambda place: parts[place] - near[place])
    if places:
        # A float misses whole units in the largest amounts, so more than one unit for each share may be left over.
        each, extra = divmod(total - sum(parts), len(places))
        for rank, place in enumerate(places):
            parts[place] += each + (rank < extra)
    return parts
