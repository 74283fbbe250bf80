"""Every release opens the state that earlier ones wrote. N1 costs 1,000 a lot and N2 100, in IDX; J1 70, in JGB."""

from decimal import Decimal

import pytest

from marginstream.kafka.publisher import ensure_topic
from marginstream.state.records import FORMAT
from tests.state.record import BUSTED, DAY, DEPOSIT, N2, ORDERS, PRICED_TRADE, recorded
from tests.support.books import Bench, load
from tests.support.changes import order, snapshot, trade, transfer
from tests.support.markets import FUTURES
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until

every_format = pytest.mark.parametrize("format_number", range(1, FORMAT + 1))

B = {"account": "B", "customer": "顧客"}
# Each comes out differently unless something that was recorded has been read back.
CHANGES = [
    trade("a", "N1", 2, 200),
    trade("取引", N2, 1, 240),
    trade("r", "N2", 0, 250, revision=2),
    trade("a", "N1", 1, 260, revision=1),
    trade("g2", "J1", -1, 270, gross="long"),
    snapshot(300, {"N1": 99}, **B),
    snapshot(300, {"N1": -4, "N2": 1}, **B, revision=1, account_type="hedger"),
    trade("in the snapshot", "N1", 50, 300, **B),
    trade("b", "N2", 1, 301, **B),
    trade("bad", "N1", 2, account="C"),
    trade("orphan", "N2", 5, account="D"),
    trade("e2", "N1", 1, account="E"),
    snapshot(15, {"J1": 10}, account="F"),
]
RESULTS = {
    ("A", "IDX"): ("complete", (1 + 1) * 1000 + 100),
    ("A", "JGB"): ("complete", (2 - 1) * 70),
    ("B", "IDX"): ("complete", 4 * 1000 - 2 * 100),
    ("C", "IDX"): ("complete", (1 + 2) * 1000),
    ("C", "UNRESOLVED"): ("complete", 0),
    ("D", "IDX"): ("complete", 7 * 100),
    ("D", "UNRESOLVED"): ("complete", 0),
    ("E", "IDX"): ("incomplete", 1000),
    ("F", "JGB"): ("complete", (10 + 4 - 1) * 70),
}
# It was raised at 3,440 of 4,000.5.
ALERT = ("A", Decimal("0.8"), "down", Decimal("4000.5"))
FORGOTTEN = trade("forgotten", "N1", 1, 100)


def restored(format_number, folder):
    book = Bench()
    book.offset, records = recorded(format_number)
    book.state, book.version = dict(records), load(folder, FUTURES)._replace(offset=0)
    book.restart()
    return book


@every_format
def test_the_recording_holds_every_kind_of_record(format_number):
    kinds = {key[:1] for key, _ in recorded(format_number)[1]}
    assert kinds == {b"a", b"j", b"l", b"t", b"+"}


@every_format
def test_a_book_goes_on_from_it(format_number, tmp_path):
    book = restored(format_number, tmp_path)
    assert book.saver.summary.next_offset == book.offset
    book.send(*CHANGES)
    last = {(result.account, result.silo): (result.status, result.requirement) for result in book.last.values()}
    assert {place: last[place] for place in RESULTS} == RESULTS
    assert [(one.account, one.threshold, one.direction, one.collateral) for one in book.alerts] == [ALERT]
    book.send(FORGOTTEN)
    assert book.rejects == ["too_old"]


@pytest.mark.parametrize("format_number", range(2, FORMAT + 1))
def test_funds_and_calls_go_on_from_it(format_number, tmp_path):
    """N1 is priced at 100, and a lot gains 1,000 a point."""
    book = restored(format_number, tmp_path)
    book.clock += DAY
    book.send(PRICED_TRADE, DEPOSIT, transfer("more", DAY + 300, cash=500, account="M"))
    book.send(transfer("more", DAY + 300, cash=1, account="P"))
    last = {one.account: one for one in book.valuations}
    amounts = last["M"].status, last["M"].cash, last["M"].securities, last["M"].pnl, last["M"].fees
    assert amounts == ("complete", 1500 + 300 + 110 + 500, 200, -2 * 500 - 100, 10)
    assert (last["P"].status, last["P"].equity) == ("incomplete", 10**6 + 1)
    called = 3000 - (1500 + 300 + 200 - 1100 - 10)
    assert [(one.account, one.amount, one.outstanding) for one in book.calls] == [("M", called, called - 110 - 500)]
    assert book.alerts == book.rejects == []


@pytest.mark.parametrize("format_number", range(2, FORMAT + 1))
def test_orders_go_on_from_it(format_number, tmp_path):
    book = restored(format_number, tmp_path)
    book.clock += DAY
    book.send(*ORDERS)
    answers = [(one.reason, one.available, one.ended) for one in book.decisions]
    assert answers == [(None, 7000, False), (None, 5000, False), ("margin", 5000, False), (None, 3000, True)]
    # It holds 1 lot. The amended order has 4 more to fill, and the one that ended still waits for 1.
    new = book.decision(order("new", "N1", 1, DAY + 7, account="O"))
    assert (new.reserved, new.available) == (6000, 3000)


@pytest.mark.parametrize("format_number", range(2, FORMAT + 1))
def test_breaks_and_closed_accounts_go_on_from_it(format_number, tmp_path):
    book = restored(format_number, tmp_path)
    book.clock += DAY
    book.send(snapshot(DAY, {"N1": 2}, account="K", revision=1), *BUSTED)
    # The first revision said 5, and the book had 1.
    assert [(one.account, one.book_lots, one.snapshot_lots) for one in book.breaks] == [("K", 1, 2)]
    assert [one.id.account for one in book.book.accounts if one.is_closed] == ["Z"]


@every_format
async def test_a_worker_goes_on_from_it(format_number, deployment, start_worker, market):
    cluster = cluster_of(deployment)
    for topic in (cluster.position_changes, cluster.state, cluster.parameter_files):
        await ensure_topic(cluster, topic, 1)
    input_count, records = recorded(format_number)
    # These would be rejected if they were read.
    deployment.send(*[b"already applied"] * input_count)
    for key, value in records:
        deployment.send(value, topic="state", key=key)
    deployment.publish(market)
    start_worker().until_ready()

    deployment.send(*CHANGES)
    for (account, silo), (status, requirement) in RESULTS.items():
        deployment.until_result(account, silo, status=status, requirement=requirement)
    deployment.send(FORGOTTEN)
    rejects = wait_until(lambda: deployment.read("rejects"))
    assert [(one["reason"], one["offset"]) for one in rejects] == [("too_old", input_count + len(CHANGES))]
    alerts = wait_until(lambda: deployment.read("alerts"))
    assert [(one["account"], one["threshold"], one["direction"], one["collateral"]) for one in alerts] == [ALERT]
