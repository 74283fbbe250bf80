from decimal import Decimal
from types import SimpleNamespace

import pytest

from marginstream.analysis.moves import Move, by_underlying, share_of
from marginstream.errors import InputError

SET = SimpleNamespace(underlyings={"NK225": ["NK225F", "NK225MF"], "NK400": ["NK400F"], "CME SP": ["ES"]})


@pytest.mark.parametrize(
    "move", ["-8%", "-0.08", -0.08, "-.08", " -8.0 % ", "−8%", "－８％", "▲8%", -0.07999999999999999]
)
def test_ways_to_write_a_fall_of_eight_per_cent(move):
    assert share_of(move) == Decimal("-0.08")


@pytest.mark.parametrize("move", [-8, "-8", 8, "+20", 1, -1, "-101%", "1001%", "", "8%%", "1,5%", "nan", 1e300])
def test_what_may_not_be_the_move_that_was_meant_is_refused(move):
    with pytest.raises(ValueError, match="is not a"):
        Move(price=move)


def moved(*moves):
    return {each.underlying: (f"{each.price:%}", f"{each.volatility:%}") for each in by_underlying(moves, SET)}


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("nk225mf", ["NK225"]),
        ("NK*", ["NK225", "NK400"]),
        ("SP", ["CME SP"]),
        ("ES", ["CME SP"]),
        ("CME *", ["CME SP"]),
    ],
)
def test_a_move_names_underlyings_or_their_products(pattern, names):
    assert moved(Move(pattern, "5%")) == dict.fromkeys(names, ("5%", "0%"))


def test_a_name_overrides_a_pattern_which_overrides_all():
    moves = Move("NK225", "-8%"), Move(price="-1%", volatility="20%"), Move("NK*", "-5%", "0%")
    expected = {"CME SP": ("-1%", "20%"), "NK225": ("-8%", "0%"), "NK400": ("-5%", "0%")}
    assert moved(*moves) == moved(*reversed(moves)) == expected


def test_moves_that_disagree_or_fit_nothing_are_errors():
    with pytest.raises(InputError, match=r"the price of NK225 is given two moves, -8% and -5%"):
        moved(Move("NK225F", "-8%"), Move("NK225MF", "-5%"))
    with pytest.raises(InputError, match=r"fits 'Nikkei'\. The underlyings are: CME SP, NK225, NK400"):
        moved(Move("Nikkei", "-8%"))
