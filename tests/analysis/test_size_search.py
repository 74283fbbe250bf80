"""The search for the largest size, on curves whose edges are known."""

import pytest

from marginstream.analysis.size_search import SizeSearch

LIMIT = 1_000_000


def search(overrun):
    calls = []

    def compute(sizes):
        calls.append(sizes)
        assert all(0 < size <= LIMIT for size in sizes)
        return [overrun(size) for size in sizes]

    return SizeSearch(compute, overrun(0), LIMIT).largest(), len(calls)


@pytest.mark.parametrize(
    ("overrun", "largest", "calls_max"),
    [
        (lambda n: 7 * n - 5000, 714, 2),
        (lambda n: 7 * n - 6, 0, 2),
        (lambda n: 7 * n, 0, 2),
        # It hedges up to 4,000 lots and then overshoots.
        (lambda n: abs(n - 4000) - 4500, 8500, 5),
        (lambda n: n * n - 10**9, 31_622, 9),
        (lambda n: -1, LIMIT, 5),
        # A cliff, and a figure that fails, give Newton nothing to follow.
        (lambda n: -1 if n <= 77_777 else 1, 77_777, 22),
        (lambda n: -1 if n <= 55 else None, 55, 8),
    ],
)
def test_the_edge_is_found_in_few_calls(overrun, largest, calls_max):
    found, call_count = search(overrun)
    assert found == largest
    assert call_count <= calls_max
