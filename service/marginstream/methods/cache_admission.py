"""Decides how large a portfolio must be to get a slot in the incremental cache."""

import math

NEVER = 2**31 - 1


def entries_to_admit(worthwhile_from: int, spent: float, budget: float) -> int:
    """Returns the fewest entries that get a slot once `spent` of the cache's `budget` is in use.

    The number rises as the cache fills, so that larger portfolios find room however many small ones came first.
    Portfolios of 8 times the least worthwhile size leave a quarter of the budget, and those of 1,000 times a hundredth.
    """
    if spent >= budget:
        return NEVER
    return min(NEVER, math.floor(worthwhile_from * (budget / (budget - spent)) ** 1.5))
