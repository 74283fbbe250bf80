"""The window's answers, and how many remembered trades it reads to give them."""

import zlib

import pytest

from marginstream.book.accounts import Account
from marginstream.book.deduplication import index, segments
from marginstream.book.deduplication.segments import Segment
from marginstream.book.deduplication.window import DeduplicationWindow
from marginstream.book.records import Fill
from marginstream.book.unsaved import Unsaved

RETENTION = 9600


def new_window():
    account = Account(0, b"JSCC|F|A|", "JSCC")
    return DeduplicationWindow(RETENTION, [account], Unsaved()), account


def restored(window, account):
    new, new_account = new_window()
    new_account.revised = account.revised
    copies = [Segment(old.number, old.opened, *old.tail(0)) for old in window.log.segments.values()]
    new.restore(copies, window.log.clock)
    return new, new_account


@pytest.fixture(params=[lambda *running: running, restored], ids=["running", "restored"])
def history(request, monkeypatch):
    """Trade n has the time n, and is of 1 lot. The first is in key 16 and the rest in 32. Every tenth is busted."""
    monkeypatch.setattr(segments, "SEGMENT_BYTES", 1000)
    window, account = new_window()
    window.advance(0)
    for n in range(1, 3001):
        window.add(account, f"T{n}", Fill(n, 16 if n == 1 else 32, 1))
        if n % 10 == 0:
            window.add_revision(account, f"T{n}", window.find(account, f"T{n}"), 1, Fill(n, 32, 0))
    return request.param(window, account)


@pytest.fixture
def reads(history, monkeypatch):
    places, read = [], Segment.read
    monkeypatch.setattr(Segment, "read", lambda segment, place: places.append(place) or read(segment, place))
    return places


def test_a_snapshot_reads_the_trades_after_it_and_at_most_a_segment_more(history, reads):
    window, account = history
    moves = [(fill.key, sign * fill.quantity) for _, sign, fill in window.fills_since(account, (2900, 0))]
    assert sum(quantity for _, quantity in moves) == 100 - 10
    # A segment holds 23 of these trades.
    assert len(reads) <= 100 + 23


def test_a_busy_accounts_instruments_are_known_without_reading_its_trades(history, reads):
    window, account = history
    assert sorted(window.traded_keys(account)) == [16, 32]
    assert reads == []


def test_all_is_forgotten_once_the_window_has_passed(history):
    window, account = history
    window.advance(RETENTION)
    assert window.find(account, "T1").fills == {0: Fill(1, 16, 1)}
    window.advance(2 * RETENTION)
    assert [window.find(account, "T1"), window.find(account, "T10"), window.traded_keys(account)] == [None, None, []]
    assert account.forgotten == 3000


def test_ids_with_the_same_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr("marginstream.book.deduplication.log.crc32", lambda text: zlib.crc32(text) % 2 * (2**32 - 1))
    window, account = new_window()
    for n in range(100):
        assert window.find(account, f"T{n}") is None
        window.add(account, f"T{n}", Fill(1, 16, n))
    for one, its_account in ((window, account), restored(window, account)):
        assert [one.find(its_account, f"T{n}").fills[0].quantity for n in range(100)] == list(range(100))


def test_the_index_lets_go_of_forgotten_trades():
    trades = index.TradeIndex()
    for pointer in range(1000):
        trades.first_pointer = max(0, pointer - 4)
        trades.add(7, pointer)
    assert trades.find(7) == [995, 996, 997, 998, 999]
    trades.first_pointer = 0
    assert len(trades.find(7)) < 40
