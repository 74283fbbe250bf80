import json
from datetime import timedelta
from decimal import Decimal
from statistics import NormalDist

import pytest

from marginstream.book.valuation.marks import Marks
from marginstream.messages import Refusal, decode_price
from marginstream.messages.times import microseconds
from tests.support.changes import OPENING, price


def at(seconds):
    return microseconds(OPENING + timedelta(seconds=seconds))


@pytest.fixture(scope="module")
def version(priced_version):
    return priced_version()


def marks_after(version, *quotes, arrival=10_000):
    marks = Marks(version)
    for quote in quotes:
        marks.take(decode_price(json.dumps(price(*quote)).encode()), at(arrival))
    return marks


def shown(marks, code, table="latest"):
    mark = getattr(marks, table).mark(marks.contracts.slot(marks.version.parameters.find(code))).shown
    return mark and (mark.price, mark.modelled)


@pytest.mark.parametrize(
    ("quotes", "code", "expected"),
    [
        ([], "MAR", None),
        ([("OIL", 40_000, 1)], "MAR", None),
        ([("MAR", 46_000, 2), ("MAR", 49_000, 1)], "MAR", (46_000, False)),  # the latest time wins
        ([("MAR", 46_000, 1), ("MAR", 49_000, 1)], "MAR", (49_000, False)),  # a correction
        ([("MAR", 46_000, 1)], "JUN", (45_080, True)),  # 49,000 × 0.92
        ([("MAR", 46_000, 1)], "MINI", (46_000, True)),
        ([("MINI", 46_000, 1)], "MAR", (46_000, True)),
        ([("JUN", 48_900, 1), ("MAR", 46_000, 2)], "JUN", (45_080, True)),
        ([("MAR", 46_000, 1), ("JUN", 45_000, 2)], "JUN", (45_000, False)),
        ([("MAR", 46_000, 1), ("JUN", 45_000, 2)], "MAR", (46_000, False)),
        ([("MAR", 46_000, 1), ("JUN", 44_100, 2)], "DEC", (43_200, True)),  # June is nearer: 48,000 × 0.9
        ([("MAR", 50_100, 1), ("JUN", 44_100, 100)], "MAR", (45_000, True)),  # March has gone quiet
        ([("MAR", 46_000, 1), ("JUN", 45_000, 2), ("MAR", 46_000, 9)], "JUN", (45_000, False)),  # March has not moved
        ([("MAR", 46_000, 1), ("JUN", 45_000, 2), ("MAR", 46_010, 2.5)], "JUN", (45_000, False)),  # the same moment
        ([("MAR", 50_000, 1), ("JUN", 49_000, 2), ("MAR", 46_000, 2.001)], "JUN", (45_080, True)),  # but not a jump
        ([("MAR", -1000, 1)], "JUN", (-2000, True)),  # no ratio below zero
        ([("MAR", 46_000, 1), ("PUT", 5000, 2)], "PUT", (5000, False)),
        ([("MAR", 50_000, 1)], "PUT", (2000, True)),
        ([("MAR", -10, 1)], "CALL", (0, True)),
    ],
)
def test_the_mark(version, quotes, code, expected):
    assert shown(marks_after(version, *quotes), code) == expected


def test_a_put_follows_a_crash_at_the_variance_that_the_sets_prices_imply(version):
    # At the money, Black-76 is F × (2 N(s / 2) − 1), so s follows from the price without a search.
    normal = NormalDist()
    s = 2 * normal.inv_cdf((1 + 2000 / 50_000) / 2)
    d1 = float((Decimal(46_000) / 50_000).ln()) / s + s / 2
    expected = 50_000 * normal.cdf(s - d1) - 46_000 * normal.cdf(-d1)
    mark, modelled = shown(marks_after(version, ("PUT", 2010, 1), ("MAR", 46_000, 2)), "PUT")
    assert (float(mark), modelled) == (pytest.approx(expected, abs=0.001), True)
    assert 4400 < mark < 4700


def test_a_newer_parameter_set_replaces_a_quote_and_going_back_restores_it(version):
    marks = marks_after(version, ("MAR", 46_000, 1), ("OIL", 40_000, 9))
    newer = marks.under(version._replace(priced_at={"IDX": at(5), "ENG": at(5)}))
    assert (shown(newer, "MAR"), shown(newer, "JUN"), shown(newer, "OIL")) == (None, None, (40_000, False))
    assert shown(newer.under(version), "MAR") == (46_000, False)


@pytest.mark.parametrize(
    ("quotes", "confirmed"),
    [
        ([("MAR", 49_900, 1)], 49_900),
        ([("MAR", 5000, 1)], None),
        ([("MAR", 49_900, 1), ("MAR", 5000, 2)], 49_900),
        ([("MAR", 49_900, 1), ("MAR", 5000, 2), ("MAR", 5000, 2), ("MAR", 5001, 2)], 49_900),
        ([("MAR", 46_000, 1), ("MAR", 46_000, 2)], 46_000),
        ([("MAR", 46_000, 1), ("MAR", 44_000, 2)], 46_000),
    ],
)
def test_a_jump_is_confirmed_only_by_a_later_quote(version, quotes, confirmed):
    assert shown(marks_after(version, *quotes), "MAR", "confirmed") == (confirmed and (confirmed, False))


@pytest.mark.parametrize(
    ("quote", "cause"),
    [
        (("MAR", "NaN", 1), "`price` must be a number"),
        (("MAR", "1e-999999999", 1), "`price` must be a number"),
        (("MAR", 10**9, 1), "`price` must be a number"),
        (("MAR", "abc", 1), r"\$\.price"),
        (("MAR", True, 1), r"\$\.price"),
        (("MAR", None, 1), "`price`"),
        (("MARS", 1, 1), "no such contract"),
        (("MAR", 1, 10_301), "five minutes"),
        (("MAR", 1, "1970-01-01T00:00:00Z"), "cannot have been set"),
    ],
)
def test_a_bad_price_is_refused(version, quote, cause):
    with pytest.raises(Refusal, match=cause):
        marks_after(version, quote)


def test_a_fast_clock_does_not_keep_later_quotes_out(version):
    marks = marks_after(version, ("MAR", 50_100, 200), arrival=10)
    marks.take(decode_price(json.dumps(price("MAR", 46_000, 11)).encode()), at(11))
    assert shown(marks, "MAR") == (46_000, False)
