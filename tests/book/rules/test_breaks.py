"""Each break is written as (account, instrument, the book's lots, the snapshot's lots)."""

import pytest

from tests.support.changes import snapshot, stamp, trade
from tests.support.markets import FUTURES

LOAD = snapshot(100, {"N1": 5})


def breaks_after(book, *changes):
    seen = len(book.breaks)
    book.margin(*changes)
    assert all(one.difference == one.snapshot_lots - one.book_lots for one in book.breaks)
    return [(one.account, one.instrument, one.book_lots, one.snapshot_lots) for one in book.breaks[seen:]]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        # The first load opens accounts, whatever they have traded since its cut-off.
        ([trade("T", "N1", 2, 150), LOAD, snapshot(100, {"N2": 1}, account="B")], []),
        # But this account was margined on 2 lots, when it held 5.
        ([trade("T", "N1", 2, 50), LOAD], [("A", "N1", 2, 5)]),
        ([LOAD, snapshot(200, {"N2": 4}, account="B")], [("B", "N2", 0, 4)]),
        # The first load is still known when none of its snapshots is in force.
        ([LOAD, snapshot(200, {"N1": 5}), snapshot(200, {"N2": 4}, account="B")], [("B", "N2", 0, 4)]),
        ([LOAD, trade("T", "N1", 2, 150), trade("U", "N1", 1, 250), snapshot(200, {"N1": 7})], []),
        ([LOAD, trade("T", "N1", 2, 150), trade("U", "N1", 1, 250), snapshot(200, {"N1": 11})], [("A", "N1", 7, 11)]),
        ([LOAD, snapshot(200, {"N2": -1})], [("A", "N1", 5, 0), ("A", "N2", 0, -1)]),
        # A repeat, a conflict and an older snapshot change nothing.
        (
            [LOAD, *(snapshot(time, {"N1": lots}) for time, lots in ((200, 6), (200, 6), (200, 7), (150, 8)))],
            [("A", "N1", 5, 6)],
        ),
        # No trade says which lots may be spread.
        (
            [
                snapshot(100, [{"instrument": "N1", "long": 2}]),
                snapshot(200, [{"instrument": "N1", "long": 2, "intra_long": 1}]),
            ],
            [],
        ),
    ],
)
def test_a_snapshot_is_compared_with_the_book_at_its_cutoff(book, changes, expected):
    assert breaks_after(book, *changes) == expected


def test_a_break_names_its_snapshot(book):
    book.margin(LOAD, snapshot(200, [{"instrument": "N1", "net": 5, "short": 3}], revision=2))
    (found,) = book.breaks
    assert (found.gross, found.difference, found.cutoff.isoformat()) == ("short", 3, stamp(200))
    assert (found.revision, found.trade_id, found.partition, found.offset) == (2, None, 0, 1)


def test_a_corrected_snapshot_is_compared_with_the_book_before_the_first_version(book):
    book.margin(LOAD, snapshot(200, {"N1": 9, "N2": 1}))
    assert breaks_after(book, snapshot(200, {"N1": 6, "N2": 1}, revision=1)) == [("A", "N1", 5, 6)]
    assert breaks_after(book, snapshot(200, {"N1": 5}, revision=2)) == [("A", "N1", 5, 5), ("A", "N2", 0, 0)]
    assert book.book.tally.counts["breaks"] == 0


def test_late_trades_clear_a_break_that_was_only_timing(book):
    book.margin(LOAD, snapshot(200, {"N1": 9}))
    assert breaks_after(book, trade("T", "N1", 3, 150), trade("T", "N1", 3, 150)) == [("A", "N1", 8, 9)]
    assert book.book.tally.counts["breaks"] == 1
    # The first of these is in the earlier snapshot, so it explains nothing.
    assert breaks_after(book, trade("OLD", "N1", 1, 90), trade("U", "N1", 1, 160)) == [("A", "N1", 9, 9)]
    assert (book.breaks[-1].trade_id, book.book.tally.counts["breaks"]) == ("U", 0)
    assert breaks_after(book, trade("T", "N1", 0, 170, revision=1)) == [("A", "N1", 6, 9)]


def test_a_later_snapshot_that_agrees_ends_the_breaks_without_a_message(book):
    book.margin(LOAD, snapshot(200, {"N1": 9}))
    assert breaks_after(book, snapshot(300, {"N1": 9})) == []
    assert book.book.tally.counts["breaks"] == 0


def test_a_break_keeps_the_instrument_that_the_account_no_longer_holds(book, version_of):
    book.margin(snapshot(100, {"N1": 5, "N2": 1}), snapshot(200, {"N1": 5}))
    for _ in range(2):
        book.clock += 20_000
        book.send(trade(f"T{book.clock}", "N1", 1, book.clock))
        book.use(version_of(FUTURES))
    assert breaks_after(book, snapshot(book.clock, {"N1": 7, "J1": 1}, account="B")) == [
        ("B", "N1", 0, 7),
        ("B", "J1", 0, 1),
    ]
    house = book.book.house("JSCC")
    assert [house.instruments.first_identifier(key >> 4) for key in house.accounts[0].breaks.lots] == ["N2"]
