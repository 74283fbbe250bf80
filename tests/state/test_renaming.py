"""Release 0.1.0 stored `A` with 5 lots of N1, `A ` with 1, `Ｂ` with 2 and collateral, and `ｶﾅ` with 1 of N2.

N1 costs 1,000 a lot and N2 100.
"""

from marginstream.kafka.publisher import ensure_topic
from tests.state.record import recorded
from tests.support.books import Bench, load
from tests.support.changes import collateral, snapshot, trade
from tests.support.markets import FUTURES
from tests.support.threads import cluster_of


def test_both_accounts_are_in_doubt_until_a_snapshot_and_only_once(tmp_path):
    book = Bench(restarts=True)
    book.offset, records = recorded("1-names")
    book.state, book.version = dict(records), load(tmp_path, FUTURES)._replace(offset=0)
    book.restart()
    for key, notice in book.book.announce_renamed():
        book.send(notice, key=key)
    assert book.book.announce_renamed() == []
    book.send(trade("b", "N1", 1, account="Ｂ"))
    assert {place: (one.status, one.requirement) for place, one in book.last.items() if one.silo == "IDX"} == {
        "IDX": ("incomplete", 5000),
        ("A ", "IDX"): ("incomplete", 1000),
        ("Ｂ", "IDX"): ("incomplete", 2000),
        ("B", "IDX"): ("incomplete", 1000),
        ("ｶﾅ", "IDX"): ("complete", 100),
    }
    # A snapshot that is refused closes nothing.
    book.send(snapshot(book.clock, {"N1": 3}, account=" "), key="JSCC|F|Ｂ|".encode())
    assert book.last["Ｂ", "IDX"].requirement == 2000
    sent = book.send(snapshot(book.clock, {"N1": 3}, account="Ｂ"), key="JSCC|F|Ｂ|".encode())
    assert (sent["Ｂ", "IDX"], sent["B", "IDX"]) == (("complete", 0), ("incomplete", 3000))
    assert book.send(collateral(book.clock, 9000, account="Ｂ"))["B", "IDX"] == ("complete", 3000)


async def test_a_worker_tells_the_new_accounts(deployment, start_worker, market):
    cluster = cluster_of(deployment)
    for topic in (cluster.position_changes, cluster.state, cluster.parameter_files):
        await ensure_topic(cluster, topic, 1)
    input_count, records = recorded("1-names")
    deployment.send(*[b"already applied"] * input_count)
    for key, value in records:
        deployment.send(value, topic="state", key=key)
    deployment.publish(market)
    start_worker().until_ready()
    deployment.until_result("A", status="incomplete", requirement=5000)
    deployment.until_result("B", "UNRESOLVED", status="incomplete")
    deployment.until_result("Ｂ", status="incomplete", requirement=2000)
