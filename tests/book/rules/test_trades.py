"""N1 costs 1,000 a lot and N2 100, in IDX; J1 costs 70, in JGB."""

from itertools import permutations

import pytest

from tests.support.books import WINDOW_S, Bench
from tests.support.changes import snapshot, trade

OPEN = ("incomplete", None)
RESOLVED = ("complete", 0)


def test_only_the_silo_that_changed_is_published_once_a_transaction(book):
    sent = book.send(trade("a", "N1", 2), trade("b", "J1", 1), trade("c", "N2", -5), trade("d", "J1", 1, account="B"))
    assert sent == {"IDX": ("complete", 1500), "JGB": ("complete", 70), ("B", "JGB"): ("complete", 70)}
    assert (book.last["IDX"].change_id, book.last["JGB"].change_id) == ("c", "b")
    assert book.send(trade("e", "J1", -1)) == {"JGB": ("complete", 0)}
    assert book.send(snapshot(20, {"N1": 1})) == {"IDX": ("complete", 1000)}


def test_a_repeat_changes_nothing_however_it_is_spelt(book):
    book.send(trade("a", "N1", 2, time="2025-01-06T00:00:10Z"))
    described = {"product": "N1", "type": "FUT", "period": "202703", "exchange": "OSE"}
    assert book.send(trade("a", described, 2, time="2025-01-06T09:00:10+09:00", note="newer producer")) == {}
    assert book.margin(trade("a", "N1", 3, account="B"), trade("b", described, -2)) == 0
    assert book.rejects == []


@pytest.mark.parametrize("other", [{"quantity": 3}, {"instrument": "N2"}, {"time": 11}, {"gross": "long"}])
def test_a_conflict_is_mended_by_a_higher_revision_and_not_by_a_repeat(book, other):
    book.send(trade("a", "N1", 2))
    conflicting = trade("a", **{"instrument": "N1", "quantity": 2, **other})
    assert book.send(conflicting) == {"IDX": ("incomplete", 2000), "UNRESOLVED": OPEN}
    assert book.rejects == ["conflict"]
    assert book.send(trade("a", "N1", 2)) == {}
    assert book.send(trade("a", "N1", 3, time=12, revision=1)) == {"IDX": ("complete", 3000), "UNRESOLVED": RESOLVED}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([trade("a", "N1", 2), trade("a", "N1", 5, 20, revision=1), trade("a", "N2", 7, 30, revision=4)], 700),
        ([trade("a", "N1", 2), trade("b", "N2", 1), trade("a", "N1", 0, 20, revision=1)], 100),
        # The trade at 20 is in the snapshot, and the one at 21 is not.
        ([trade("a", "N1", 2, 20), snapshot(20, {"N1": 4}), trade("b", "N2", 1, 21)], 4100),
        # The snapshot holds revision 1, so revision 2 adds 9 - 5.
        (
            [
                trade("a", "N1", 2),
                trade("a", "N1", 5, 15, revision=1),
                snapshot(20, {"N1": 15}),
                trade("a", "N1", 9, 30, revision=2),
            ],
            19_000,
        ),
        ([snapshot(20, {"N1": 1}), snapshot(30, {"N1": 2}), snapshot(30, {"N1": 3}, revision=1)], 3000),
        ([trade("a", "N1", 2), trade("c", "N1", -2), snapshot(20, []), trade("b", "N2", 1, 25)], 100),
        # The snapshot covers a revision whose original never comes.
        ([trade("a", "N1", 5, 15, revision=1), snapshot(20, {"N1": 5}), trade("a", "N1", 4, 30, revision=2)], 4000),
    ],
)
@pytest.mark.parametrize("restarts", [False, True])
def test_every_order_of_arrival_gives_the_worked_position(version, restarts, changes, expected):
    for order in permutations(changes):
        book = Bench(restarts)
        book.use(version)
        assert book.margin(*order, *order) == expected, order
        assert {result.status for result in book.last.values()} == {"complete"}
        assert book.rejects == []


def test_a_revision_without_its_original_leaves_every_silo_incomplete(book):
    book.send(trade("j", "J1", 1))
    sent = book.send(trade("a", "N1", 5, 20, revision=1))
    assert sent == {"IDX": ("incomplete", 5000), "JGB": ("incomplete", 70), "UNRESOLVED": OPEN}
    assert "'a'" in book.last["UNRESOLVED"].reason
    assert book.send(trade("k", "J1", -1)) == {"JGB": ("incomplete", 0)}
    assert book.send(trade("a", "N1", 2)) == {"IDX": ("complete", 5000), "JGB": RESOLVED, "UNRESOLVED": RESOLVED}


def test_snapshots_that_tie_must_agree(book):
    book.send(snapshot(20, {"N1": 1, "N2": 2}), trade("a", "N1", 1, 30))
    assert book.send(snapshot(20, {"N2": 2, "N1": 1, "J1": 0})) == {}
    assert book.send(snapshot(20, {"N1": 1})) == {"IDX": ("incomplete", 2200), "UNRESOLVED": OPEN}
    assert book.send(snapshot(20, {"N1": 1}, revision=1)) == {"IDX": ("complete", 2000), "UNRESOLVED": RESOLVED}


def test_gross_quantities_count_beside_net_and_fail_below_zero(book):
    held = [{"instrument": "N1", "net": 1, "long": 2, "short": 3}]
    assert book.margin(snapshot(5, held)) == 6000
    assert book.send(trade("a", "N1", -4, gross="short")) == {"IDX": ("failed", None)}
    assert book.book.houses["JSCC"].failed_count == 1
    assert book.send(trade("b", "N1", 1, gross="short")) == {"IDX": ("complete", 3000)}
    assert book.book.houses["JSCC"].failed_count == 0


def test_an_invalid_trade_is_repaired_by_its_id_or_by_a_snapshot_that_is_late_enough(book):
    assert book.send(trade("a", "N1", "2", 50), trade("b", "N1", 10**10, 60)) == {"UNRESOLVED": OPEN}
    assert book.send(trade("b", "N1", 1, 60))["IDX"] == ("incomplete", 1000)
    assert book.send(snapshot(49, {"N2": 1}))["IDX"] == ("incomplete", 1100)
    assert book.send(snapshot(50, {"N2": 3})) == {"IDX": ("complete", 1300), "UNRESOLVED": RESOLVED}
    assert book.rejects == ["invalid", "invalid"]


@pytest.mark.parametrize(
    ("payload", "key", "account"),
    [
        (b'{"type":"trade","fi', b"JSCC|F|K%7C|", "K|"),
        (b'{"type":"trade","firm":"F","account":12345}', None, "12345"),
        (b'{"type":"trade","firm":"F","account": "cut","quantity":1', None, "cut"),
        (b'{"type":"swap","firm":"F","account":"P"}', b"JSCC|F|K|", "P"),
    ],
)
def test_a_bad_message_marks_the_account_that_it_or_its_key_names(book, payload, key, account):
    assert book.send(payload, key=key) == {(account, "UNRESOLVED"): OPEN}


def test_a_time_may_be_five_minutes_ahead_and_no_more(book):
    assert book.margin(trade("a", "N1", 1, book.clock + 300), snapshot(book.clock + 301, [])) == 1000
    assert book.rejects == ["invalid"]
    assert book.send(snapshot(book.clock, []))["IDX"] == ("complete", 1000)


def test_what_is_forgotten_is_neither_counted_twice_nor_erased(book):
    book.send(trade("a", "N1", 1, 500), trade("b", "N1", 1, 400), trade("b", "N1", 2, 600, revision=1))
    book.clock += WINDOW_S
    assert book.send(trade("a", "N1", 1, 500)) == {}
    book.clock += WINDOW_S // 50
    assert book.margin(trade("a", "N1", 1, 500), trade("c", "N1", 1, 600), snapshot(599, [])) == 3000
    assert book.rejects == ["too_old"] * 3
    assert book.margin(trade("d", "N1", 1, 601), trade("a", "N2", 1, 5, account="B")) == 4000
    assert book.send(snapshot(600, {"N1": 3}))["IDX"] == ("complete", 4000)
    assert len(book.rejects) == 3


def test_a_revision_without_its_original_is_never_forgotten(book):
    book.send(trade("a", "N1", 5, 20, revision=1))
    book.clock += 3 * WINDOW_S
    assert book.send(trade("b", "N1", 1, book.clock)) == {"IDX": ("incomplete", 6000)}


def test_tens_of_thousands_of_ids_are_all_remembered(book):
    trades = [trade(f"取引{n}", "N2", 1, account="AB"[n % 2]) for n in range(20_000)]
    book.send(*trades)
    assert book.send(*trades) == {}
    assert book.margin(snapshot(9, {"N2": 1})) == 100 * 10_001
    assert book.rejects == []


def test_an_account_is_refused_its_50001st_instrument(book):
    held = {f"X{n}": 1 for n in range(50_000)}
    book.send(snapshot(5, held | {"N1": 1}))
    book.send(snapshot(6, held))
    book.send(trade("a", "N1", 1), trade("b", "X7", 1))
    assert book.rejects == ["too_large", "too_large"]
    assert (book.last["UNRESOLVED"].unpriced_count, len(book.last["UNRESOLVED"].unpriced)) == (50_000, 100)


@pytest.mark.parametrize(
    ("changes", "repair"),
    [
        # The original again says nothing of a revision that could not be read.
        (
            [trade("a", "N1", 1), trade("a", "N1", 9, 20, revision="1"), trade("a", "N1", 1)],
            trade("a", "N1", 9, 20, revision=1),
        ),
        # The snapshot holds the trade by one of its stamps, and not by the other.
        ([trade("a", "N1", -5, 20), trade("a", "N1", -5, 5), snapshot(10, {"N1": 5})], snapshot(20, [])),
        ([snapshot(10, {"N1": "x"}, revision=2), snapshot(10, {"N1": 1}, revision=1)], snapshot(10, [], revision=2)),
    ],
)
def test_a_reject_stands_until_what_it_may_have_said_is_covered(book, changes, repair):
    book.margin(*changes)
    assert book.last["UNRESOLVED"].status == "incomplete"
    assert book.send(repair)["UNRESOLVED"] == RESOLVED


@pytest.mark.parametrize(
    "bad", [trade("a", "N1", "2", 20, revision=1), trade("a", "N1", 2)], ids=["invalid", "conflict"]
)
@pytest.mark.parametrize("snapshot_first", [True, False])
def test_a_revision_does_not_build_on_one_that_was_rejected(book, bad, snapshot_first):
    # The snapshot holds the 2 lots that never got in, so 12 less the 10 that did would be far too few.
    later = [snapshot(30, {"N1": 2}), trade("a", "N1", 12, 40, revision=2)]
    book.margin(trade("a", "N1", 10), bad, *(later if snapshot_first else reversed(later)))
    assert book.last["IDX"].status == "incomplete"
    assert book.send(snapshot(40, {"N1": 12})) == {"IDX": ("complete", 12_000), "UNRESOLVED": RESOLVED}


def test_the_rejected_revision_itself_mends_the_difference(book):
    book.margin(trade("a", "N1", 10), trade("a", "N1", "2", 20, revision=1), snapshot(30, {"N1": 2}))
    book.send(trade("a", "N1", 12, 40, revision=2))
    assert book.send(trade("a", "N1", 2, 20, revision=1)) == {"IDX": ("complete", 12_000), "UNRESOLVED": RESOLVED}
