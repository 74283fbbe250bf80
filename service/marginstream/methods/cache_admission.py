"""Which portfolios earn kept sums while the budget for them runs down."""

import math

NEVER = 2**31 - 1


def entries_to_earn(worthwhile_from: int, spent: float, budget: float) -> int:
    """The bar rises as memory is spent, so that however many small portfolios come first, larger ones find room.

    Those of 8 times the least worthwhile size leave a quarter of the budget, and those of 1,000 times a hundredth.
    """
    if spent >= budget:
        return NEVER
    return min(NEVER, math.floor(worthwhile_from * (budget / (budget - spent)) ** 1.5))
