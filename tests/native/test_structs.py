import numpy as np
import pytest
from numpy.typing import NDArray

from marginstream.native.blocks import BLOCK, bits_below
from marginstream.native.intrinsics import fetch_and_add
from marginstream.native.jit import kernel
from marginstream.native.records import Record, Records
from marginstream.native.structs import Matrix, Struct, StructList
from marginstream.native.subroutines import subroutine


class Price(Record):
    tick: int


class Market(Struct):
    prices: Records[Price]
    lots: Matrix[np.int32]


class Markets(Struct):
    markets: StructList[Market]
    counts: NDArray[np.int64]
    total: int


@subroutine
def value_of(market, price, row, column):
    return market.prices[price].tick * market.lots[row, column]


@kernel
def add_value(all_markets, market, price, row, column, counter, block):
    all_markets.total += value_of(all_markets.markets[market], price, row, column)
    fetch_and_add(all_markets.counts, counter, 1)
    return bits_below(all_markets.counts, block, 1)


@pytest.fixture
def markets():
    market = Market(prices=np.array([(5,), (7,)], Price.dtype), lots=np.array([[1, 2, 3], [4, 5, 6]], np.int32))
    return Markets(markets=StructList(Market, [market]), counts=np.zeros(BLOCK + 1, np.int64), total=100)


def test_python_and_a_kernel_see_each_others_changes(markets):
    assert add_value(markets, 0, 1, 1, 2, 3, 1) == ~0b100
    assert (markets.total, markets.counts[3]) == (100 + 7 * 6, 1)
    markets.markets[0].lots, markets.total = np.array([[9]], np.int32), 0
    add_value(markets, 0, 0, 0, 0, 0, 0)
    assert markets.total == 5 * 9


@pytest.mark.parametrize(
    "past_the_end", [{"market": 1}, {"price": 2}, {"row": 2}, {"column": 3}, {"counter": BLOCK + 1}, {"block": 2}]
)
def test_an_index_out_of_range_raises_in_the_tests(markets, past_the_end):
    indexes = dict.fromkeys(["market", "price", "row", "column", "counter", "block"], 0) | past_the_end
    with pytest.raises(IndexError):
        add_value(markets, *indexes.values())


@pytest.mark.parametrize("counts", [np.zeros(4, np.int32), np.zeros((2, 2), np.int64), np.zeros(4, np.int64)[::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(markets, counts):
    with pytest.raises(TypeError, match=r"Markets\.counts must be array\(int64, 1d, C\)"):
        markets.counts = counts


def test_a_struct_is_never_left_without_an_array_or_with_the_wrong_struct(markets):
    with pytest.raises(TypeError, match="Market needs lots, prices"):
        Market()
    with pytest.raises(TypeError, match="cannot hold a Markets"):
        markets.markets[0] = markets
