from itertools import permutations

import pytest

from marginstream.state import StateReader
from tests.support.books import WINDOW_S
from tests.support.changes import close, close_account, collateral, order, order_end, snapshot, trade, transfer
from tests.support.priced_market import entry

BUY, SELL = trade("BUY", "N1", 2, 10), trade("SELL", "N1", -2, 20)
CLOSE = close_account(100)


def stored(book):
    """Returns whether each account in the state topic is closed."""
    reader = StateReader(1)
    reader.apply_all(book.state.items())
    reader.check_whole()
    return {one.header.id[2]: one.header.is_closed for one in reader.accounts.values()}


def wait(book, seconds):
    """Only the arrival of a change moves the book's clock."""
    book.clock += seconds
    book.send(collateral(book.clock, 1, account="OTHER"))


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ([BUY], trade("BUY", "N1", 0, 30, revision=1)),
        ([BUY, SELL, collateral(30, 5)], collateral(40, 0)),
        ([BUY, SELL, order("O", "N1", 1, placed=True)], order_end("O")),
        ([BUY, SELL, trade("BAD", "N1", "two")], snapshot(50, {})),
        ([snapshot(30, {}, cash=5)], transfer("OUT", 40, cash=-5)),
        ([snapshot(30, {}, cash=-5, securities=5)], snapshot(40, {}, cash=0)),
        ([snapshot(30, {}), transfer("BAD", 40, cash="lots")], snapshot(50, {}, cash=0)),
        # These trades have no prices, so what they have made is unknown.
        ([snapshot(5, {}, cash=0), BUY, SELL], snapshot(50, {}, cash=0)),
    ],
)
def test_an_account_is_closed_only_once_it_holds_nothing(book, changes, remedy):
    book.margin(*changes)
    assert book.send(CLOSE) == {}
    assert (book.rejects[-1], stored(book)) == ("conflict", {"A": False})
    book.margin(remedy, CLOSE)
    assert (stored(book), book.book.open_count) == ({"A": True}, 0)


def test_a_mistyped_closing_opens_no_account(book):
    book.margin(CLOSE, close_account("soon"))
    assert (book.rejects, stored(book)) == (["invalid", "invalid"], {})


def test_an_unmet_call_stops_a_closing_and_a_new_one_reopens_the_account(priced_book):
    book = priced_book()
    book.send(snapshot(10, [entry("MAR", 1, 50_000)], cash=0), trade("T", "MAR", -1, 60, price=50_000), CLOSE)
    assert stored(book) == {"A": True}
    # At the cut-off it still held a lot, and had nothing to cover it with.
    book.close(close(50, 5000))
    book.send(close_account(110))
    assert (book.calls[-1].outstanding, book.rejects, stored(book)) == (1_000_000, ["conflict"], {"A": False})


@pytest.mark.parametrize(
    "change",
    [
        trade("T", "N1", 1, 50),
        trade("T", "N1", 0, 200),
        snapshot(200, {"N1": 1}),
        collateral(200, 5),
        trade("T", "N1", "x"),
    ],
)
def test_a_change_that_gives_it_anything_leaves_it_open_in_either_order(book, change):
    for name, pair in zip("AB", permutations([CLOSE, change]), strict=True):
        book.margin(*(one | {"account": name} for one in (BUY, SELL, *pair)))
    assert stored(book) == {"A": False, "B": False}


def test_repeats_and_empty_snapshots_do_not_reopen_it_and_a_repeat_does_not_close_it_again(book):
    assert book.margin(BUY, SELL, CLOSE, BUY, CLOSE, snapshot(200, {}), collateral(200, 0)) == 0
    assert (book.rejects, stored(book)) == ([], {"A": True})
    assert book.margin(trade("T", "N1", 2, 300)) == 2000
    book.margin(snapshot(400, {}), CLOSE)
    assert stored(book) == {"A": False}


@pytest.mark.parametrize(
    ("later", "is_closed"),
    [
        ([snapshot(200, {}), snapshot(300, {"N1": 0}), collateral(300, 0)], True),
        ([snapshot(50, {})], True),
        # The account still had its cash at this cut-off.
        ([snapshot(35, {})], False),
        ([snapshot(200, {}), transfer("LATE", 150, cash=5)], False),
        ([snapshot(200, {}), transfer("IN", 250, cash=5)], False),
        ([collateral(200, 5)], False),
    ],
)
def test_a_marked_account_stays_closed_while_the_back_office_lists_it_with_no_balance(priced_book, later, is_closed):
    book = priced_book()
    book.send(snapshot(30, {}, cash=5), transfer("OUT", 40, cash=-5), CLOSE)
    book.send(*later)
    assert stored(book) == {"A": is_closed}
    assert not is_closed or (book.valuation().status, book.valuation().equity) == ("complete", 0)


def test_it_is_removed_after_a_window_and_its_old_trade_never_counts_again(book):
    book.margin(BUY, SELL, snapshot(30, {}, cash=0), order("REFUSED", "N1", 1, 40), CLOSE)
    wait(book, WINDOW_S - 200)
    assert (book.tombstones, stored(book)) == ([], {"A": True, "OTHER": False})
    wait(book, 600)
    assert {b"JSCC|F|A||IDX", b"JSCC|F|A||UNRESOLVED"} <= set(book.tombstones)
    assert (stored(book), book.book.house("JSCC").revaluation.account_count) == ({"OTHER": False}, 0)

    assert book.margin(trade("NEW", "N1", 1, book.clock), order("REFUSED", "N1", 1, book.clock)) == 1000
    assert book.send(BUY)["IDX"] == ("incomplete", 1000)
    assert (book.rejects, stored(book)) == (["too_old"], {"A": False, "OTHER": False})


def test_accounts_that_the_back_office_has_never_named_are_counted(book):
    book.send(*(trade("T", "N1", 0, account=name) for name in "ABCDE"))
    book.send(snapshot(5, {}, account="B"), collateral(5, 0, account="C"), transfer("IN", 5, cash=1, account="D"))
    assert book.book.tally.counts["no_snapshot_or_collateral"] == 2
    book.send(CLOSE)
    assert book.book.tally.counts["no_snapshot_or_collateral"] == 1
