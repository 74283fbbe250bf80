"""From the code that a kernel leaves for each portfolio to a batch's Figures."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from marginstream.messages import Detail
from marginstream.methods.interface import Figures, Margin, Outcome
from marginstream.native.jit import brief_kernel


@brief_kernel
def _renumber(codes: NDArray[np.int64], distinct: NDArray[np.int64]) -> int:
    """Lists the distinct codes, and replaces each by its place in that list. Returns how many there are."""
    size = 8
    while size < 2 * len(codes):
        size *= 2
    places, count = np.full(size, -1, np.int32), 0
    for index in range(len(codes)):
        code = codes[index]
        probe = (np.uint64(code) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & np.uint64(size - 1)
        while places[probe] >= 0 and distinct[places[probe]] != code:
            probe = (probe + np.uint64(1)) & np.uint64(size - 1)
        if places[probe] < 0:
            places[probe], distinct[count] = count, code
            count += 1
        codes[index] = places[probe]
    return count


def figures_from(
    detail: type[Detail],
    amounts: NDArray[np.int64],
    codes: NDArray[np.int64],
    outcome_for: Callable[[int], Outcome],
    slow: Mapping[int, Margin],
) -> Figures:
    """Takes over both arrays. `slow` has the portfolios that the kernel handed back; the rest have codes from 0 up."""
    distinct = np.empty(len(codes), np.int64)
    if not slow:
        count = _renumber(codes, distinct)
        return Figures(detail, amounts, list(map(outcome_for, distinct[:count].tolist())), codes)
    others, indexes = Figures.of(detail, list(slow.values())), list(slow)
    amounts[indexes], codes[indexes] = others.amounts, ~others.outcome_of
    count = _renumber(codes, distinct)
    outcomes = [others.outcomes[~code] if code < 0 else outcome_for(code) for code in distinct[:count].tolist()]
    return Figures(detail, amounts, outcomes, codes)
