import pytest

from marginstream.book.orders.reservation import Objection
from marginstream.messages import Refusal
from marginstream.messages.times import microseconds
from tests.support.changes import OPENING, order, price, restriction, snapshot

M = 1_000_000


def limits(*tables):
    return {"house_rules": "".join(f"[[house_rules.limits]]\n{table}\n" for table in tables)}


def test_each_limit_comes_from_the_first_rule_that_has_it(account):
    book = account(999 * M, **limits('product = "NK225MF"\nmax_order = 50', "max_order = 5\nmax_position = 60"))
    book.send(order("1", "MAR", -6), order("2", "MAR", -5), order("3", "MINI", 50), order("4", "MINI", 11))
    assert [one.reason for one in book.decisions] == ["order_size", None, None, "position_limit"]


@pytest.mark.parametrize(
    ("limit", "quantity", "accepted"), [(16, 7, True), (15, 7, False), (5, -7, True), (4, -7, False)]
)
def test_tts_published_example(account, limit, quantity, accepted):
    """Long 5, with buys of 4 and sells of 3 working: a buy of 7 is judged at 16 long, and a sale of 7 at 5 short."""
    book = account(999 * M, {"MAR": 5}, **limits(f"max_position = {limit}"))
    working = order("B", "MAR", 4, placed=True), order("S", "MAR", -3, placed=True)
    assert book.decision(*working, order("N", "MAR", quantity)).accepted == accepted


def test_months_add_up_and_an_account_past_its_limit_can_close(account):
    book = account(999 * M, {"MAR": 8, "JUN": -8}, **limits("max_position = 5"))
    book.send(order("1", "DEC", 1), order("2", "MAR", -8), order("3", "MAR", -1))
    assert [one.reason for one in book.decisions] == ["position_limit", None, "position_limit"]


@pytest.mark.parametrize(
    ("instrument", "limit", "accepted"),
    [("MAR", 40_800, True), ("MAR", 40_801, False), ("MAR", 39_199, False), ("MAR", None, True), ("JGB", 234, True)],
)
def test_the_price_band_is_around_the_mark(account, instrument, limit, accepted):
    book = account(999 * M, **limits("price_band = 0.02\nprice_band_points = 100"))
    book.quote(price("MAR", 40_000, 5))
    assert book.decision(order("1", instrument, 1, price=limit)).reason == (None if accepted else "price_band")


def test_a_later_rules_points_do_not_widen_a_band(account):
    book = account(999 * M, **limits('product = "JGBLF"\nprice_band = 0.01', "price_band_points = 500"))
    book.send(order("1", "JGB", 1, price=135.5), order("2", "JGB", 1, price=135.6), order("3", "MAR", 1, price=50_500))
    assert [one.reason for one in book.decisions] == [None, "price_band", None]


def test_close_only_counts_the_closing_orders_that_are_working(account):
    book = account(999 * M, {"MAR": 5})
    book.restrict(restriction("close_only", firm="F"))
    book.send(*(order(str(at), *one) for at, one in enumerate([("MAR", 1), ("JUN", -1), ("MAR", -3), ("MAR", -3)])))
    assert [one.reason for one in book.decisions] == ["close_only", "close_only", None, "close_only"]


def test_the_strictest_restriction_counts_and_the_latest_of_each_scope(account):
    book = account(999 * M, {"MAR": 5})
    book.restrict(restriction("blocked", 10, note="drill"))
    book.restrict(restriction("none", 20, firm="F", account="A"))
    book.restrict(restriction("none", 9))
    book.restrict(restriction("blocked", 30, firm="G"))
    assert book.decision(order("1", "MAR", -1)).detail == "orders of JSCC are blocked: drill"
    book.restrict(restriction("none", 11))
    assert book.decision(order("2", "MAR", 1)).accepted


@pytest.mark.parametrize("fields", [{"account": "A"}, {"firm": " "}, {"Firm": "F"}, {"level": "off"}])
def test_a_restriction_whose_scope_is_unclear_is_refused(priced_book, fields):
    with pytest.raises(Refusal):
        priced_book().restrict(restriction("none") | fields)


def test_a_halt_refuses_even_an_order_that_closes(account):
    book = account(999 * M, {"MAR": 5})
    book.book.house("JSCC").orders.halt = Objection("blocked", "unknown")
    assert book.decision(order("1", "MAR", -1)).reason == "blocked"


def test_a_lost_change_leaves_each_account_in_doubt_until_its_own_snapshot(account):
    book = account(999 * M, {"MAR": 5})
    book.send(snapshot(2, [], cash=999 * M, account="B"))
    book.book.house("JSCC").orders.lost_change_arrival = microseconds(OPENING) + 2 * 10**6
    book.send(order("1", "MAR", 1), order("2", "MAR", -1), order("3", "MAR", 1, account="B"))
    assert [one.reason for one in book.decisions] == ["in_doubt", None, None]
