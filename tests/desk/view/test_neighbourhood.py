"""A page that is kept up to date from the changes alone must be the one that sorting everything gives."""

import numpy as np
import pytest

from marginstream.desk.view import neighbourhood
from marginstream.desk.view.neighbourhood import Neighbourhood


@pytest.mark.parametrize("start", [0, 7, 140, 190, 500])
def test_a_page_follows_changes_and_new_rows(monkeypatch, start):
    monkeypatch.setattr(neighbourhood, "MARGIN", 5)
    random, count, limit = np.random.default_rng(start), 300, 10
    # Few distinct values give many ties.
    keys, selected = random.integers(0, 20, 600) + 1j * random.permutation(600), random.random(600) < 0.7
    selected[count:], near, reused = False, None, 0
    for count in range(301, 600):
        changed = np.unique([*random.integers(0, count, 8), count - 1])
        keys.real[changed], selected[changed] = random.integers(0, 20, len(changed)), random.random(len(changed)) < 0.7
        rows = np.flatnonzero(selected)
        if near is not None:
            near.update(changed, selected[changed], keys[changed])
        if near is not None and near.serves(start, limit):
            reused += 1
        else:
            near = Neighbourhood(rows, keys[rows], start, limit)
        in_order = sorted(rows.tolist(), key=lambda row: (keys[row].real, keys[row].imag))
        assert (near.total, near.window(keys[near.rows], start, limit)) == (len(rows), in_order[start : start + limit])
    assert reused > 200
