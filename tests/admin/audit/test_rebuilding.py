"""N1 costs 1,000 a lot and N2 100, in IDX; J1 costs 70, in JGB. The first message that is kept arrives at 1,000."""

import json
from datetime import timedelta

import pytest
from msgspec.structs import replace

from marginstream.admin.audit import Rebuild
from marginstream.messages.times import microseconds
from tests.support.books import Bench, load
from tests.support.changes import OPENING, close_account, snapshot, trade
from tests.support.markets import FUTURES


@pytest.fixture(scope="module")
def rebuilt(tmp_path_factory):
    bench = Bench()
    bench.use(load(tmp_path_factory.mktemp("set"), FUTURES))
    bench.send(trade("a", "N1", 1))

    def rebuild(*changes, first_offset=0):
        one = Rebuild(bench.last["IDX"].account_id(), bench.version, timedelta(hours=96), with_money=False)
        one.result = lambda silo="IDX": one.results([replace(bench.last["IDX"], silo=silo)], OPENING)[silo]
        one.first_offset = first_offset
        for number, change in enumerate([trade("x", "N1", 9, account="B"), *changes]):
            arrival = microseconds(OPENING + timedelta(seconds=5000 if number else 1000))
            one.take(json.dumps(change).encode(), None, first_offset + number, arrival // 1000)
        return one

    return rebuild


@pytest.mark.parametrize(
    ("changes", "gap"),
    [
        ([trade("a", "N1", 1, 2000)], "no snapshot"),
        # A deleted trade may be stamped five minutes after it arrived.
        ([snapshot(1300, {"N1": 1})], "stamped after 2025-01-06T00:21:40"),
        ([snapshot(1301, {"N1": 1})], None),
        ([snapshot(2000, []), trade("a", "N1", 1, 1500, revision=1)], None),
        ([snapshot(2000, []), trade("a", "N1", 1, 2500, revision=1)], "trade 'a'"),
        ([snapshot(2000, []), trade("a", "N1", 1, 900), trade("a", "N1", 2, 2500, revision=1)], None),
        # Revision 1 may have come before the original, and be in the snapshot.
        ([snapshot(2000, []), trade("a", "N1", 1, 900), trade("a", "N1", 2, 2500, revision=2)], "trade 'a'"),
        ([snapshot(2000, []), trade("a", "N1", 1, 1400), trade("a", "N1", 2, 2500, revision=2)], None),
    ],
)
def test_what_was_deleted_matters_unless_a_snapshot_holds_all_of_it(rebuilt, changes, gap):
    found = rebuilt(*changes, first_offset=7).gap()
    assert found is None if gap is None else gap in found
    assert rebuilt(*changes).gap() is None


def test_the_trades_shown_are_those_that_count_on_top_of_the_snapshot(rebuilt):
    rebuild = rebuilt(
        trade("in", "N1", 4, 10),
        trade("a", "N1", 2, 10),
        snapshot(20, {"N1": 6}),
        snapshot(15, {"N1": 99}),
        *[trade("a", "N1", 3, 30, revision=1)] * 2,
        trade("a", "N2", 5, 40, revision=2),
        trade("bad", "N1", "1", account="B"),
    )
    assert [(offset, effect) for revisions in rebuild.trades() for offset, _, effect in revisions] == [
        (2, "taken back"),
        (5, "replaced"),
        (7, "added"),
    ]
    assert (rebuild.snapshot[0], rebuild.refusals) == (3, [])
    assert rebuild.result().requirement == (6 - 2) * 1000 + 5 * 100


@pytest.mark.parametrize(
    ("silo", "change", "expected"),
    [
        ("JGB", trade("a", "N1", 1), ("complete", 0)),
        ("GONE", trade("a", "X", 1), ("incomplete", 0)),
        ("UNRESOLVED", trade("a", "N1", 1), ("complete", 0)),
        ("UNRESOLVED", trade("a", "N1", 1, revision=1), ("incomplete", None)),
        ("IDX", trade("a", "N1", -1, gross="long"), ("failed", None)),
    ],
)
def test_flat_unresolved_and_failed_silos_are_rebuilt_too(rebuilt, silo, change, expected):
    result = rebuilt(change).result(silo)
    assert (result.status, result.requirement) == expected


def test_an_account_that_was_removed_and_opened_again_is_rebuilt_from_its_new_changes(rebuilt):
    one, later = rebuilt(trade("a", "N1", 5, 1500), snapshot(2000, []), close_account(3000)), 100 * 3600
    arrival = microseconds(OPENING + timedelta(seconds=later))
    one.take(json.dumps(trade("b", "N1", 2, later)).encode(), None, 4, arrival // 1000)
    assert (one.result().requirement, one.snapshot, len(list(one.trades()))) == (2000, None, 1)
