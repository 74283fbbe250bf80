from collections import Counter

import numpy as np
import pytest

from marginstream.synthetic.accounts import BUSINESS_DATE
from marginstream.synthetic.var.catalogue import CATALOGUE
from marginstream.synthetic.var.contracts import black76, list_series
from marginstream.synthetic.var.scenarios import hs_keys, hs_moves


@pytest.mark.parametrize(
    ("forward", "strike", "sign", "value", "delta"),
    [
        (100, 100, 1, 7.9656, 0.5398),  # d1 = 0.1: 100 × (N(0.1) − N(−0.1))
        (100, 100, -1, 7.9656, -0.4602),
        (100, 1, 1, 99, 1),
        (100, 1, -1, 0, 0),
    ],
)
def test_black76(forward, strike, sign, value, delta):
    assert black76(*np.array([forward, strike, 0.2, sign])) == pytest.approx((value, delta), abs=1e-4)


def test_the_full_market_has_the_real_shape():
    listed = list_series(CATALOGUE, BUSINESS_DATE, "full")
    descriptions = [terms for series in listed for terms in series.terms()]
    assert 20_000 <= len(set(descriptions)) == len(descriptions) < 20_500
    assert all(strike > 0 for series in listed if series.rights[0] for strike in series.strikes)
    keys = hs_keys(BUSINESS_DATE)
    assert Counter(kind for _, kind in set(keys)) == {"H": 1_250, "S": 172}
    index_count = sum(len(series.codes) for series in listed if series.underlying.file == "IDX")
    assert index_count * len(keys) * len("3,HSPL,160000001,20261223,H,1000\r\n") > 800e6


def test_moves_are_fat_tailed_and_related_within_a_silo():
    moves = {each.product_group: hs_moves(each, 1).price[:1_250] for each in CATALOGUE if not each.as_terms}
    # A normal distribution has a kurtosis of 3.
    assert np.mean(moves["NK225"] ** 4) / np.mean(moves["NK225"] ** 2) ** 2 > 5
    assert np.corrcoef(moves["NK225"], moves["TOPIX"])[0, 1] > 0.85
    assert abs(np.corrcoef(moves["NK225"], moves["TEBL"])[0, 1]) < 0.15
