"""`marginstream repartition` on real Kafka, by the steps of docs/operations/maintenance.md."""

import asyncio
import itertools
import json
import subprocess
import threading
from collections import Counter
from datetime import UTC, datetime

import pytest

from marginstream.admin.repartition import topics as repartitioning
from marginstream.admin.repartition.topics import Move, copy_books, copy_input
from marginstream.kafka.errors import FatalError
from tests.support.changes import close, collateral, order, restriction, snapshot, trade, transfer
from tests.support.commands import MARGINSTREAM
from tests.support.in_process import command
from tests.support.markets import FUTURES, Future, write_market
from tests.support.priced_market import RULES_FOR_WORKERS, entry, price_now, write_priced_market, write_todays_market
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until
from tests.support.workers import Deployment

ACCOUNTS = [f"flow-{number}" for number in range(9)]


@pytest.fixture
def new(deployment, tmp_path):
    with Deployment(deployment.bootstrap, deployment.prefix + "v2.", tmp_path) as one:
        yield one


class Flow:
    """A trading system that buys one lot of N2 after another, until it is stopped."""

    def __init__(self, target):
        self.target, self.lots = target, Counter()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        for number, account in enumerate(itertools.cycle(ACCOUNTS)):
            if self._stopping.wait(0.02):
                return
            self.target.send(trade(f"T-{number}", "N2", 1, account=account))
            self.lots[account] += 1

    def goes_on(self):
        sent = self.lots.total()
        wait_until(lambda: self.lots.total() > sent + len(ACCOUNTS), "more trades")

    def stop(self):
        self._stopping.set()
        self._thread.join()


def alerts(deployment):
    return [(str(alert["threshold"]), alert["direction"]) for alert in deployment.read("alerts")]


def move(old, new, partition_count):
    async def both():
        one = Move(cluster_of(old), cluster_of(new), partition_count)
        await copy_books(one, print)
        return sum([count async for count in copy_input(one, for_ever=False)])

    return asyncio.run(both())


def test_from_two_partitions_to_three_while_trades_flow(deployment, new, serve, start_worker, tmp_path):
    old, old_worker = deployment, serve(partitions=2)
    old.send(b"no event", topic="parameter-files")
    flow = Flow(old)
    old.callback(flow.stop)
    original = trade("T-1", "N1", 2, account="revised")
    old.send(original, snapshot(5, {"N1": 1}, account="revised"))
    old.send(trade("T-1", "N1", 9, account="alerted"), collateral(1, 10_000, account="alerted"))
    old.send(trade("T-1", "N1", 1, account="rejected"), trade("T-2", "N1", "many", account="rejected"))
    old.until_result("revised", requirement=3000)
    old.until_result("rejected", status="incomplete")
    wait_until(lambda: alerts(old) == [("0.8", "up")] and len(old.read("rejects")) == 2)
    flow.goes_on()

    old_worker.stop()
    flow.goes_on()
    arguments = ["repartition", *old.flags, "--to-prefix", new.prefix, "--to-partitions", "3"]
    copying = subprocess.Popen([*MARGINSTREAM, *arguments], stderr=subprocess.PIPE, text=True)
    old.enter_context(copying)
    old.callback(copying.kill)
    assert copying.stderr.readline().startswith("reading")
    assert copying.stderr.readline() == f"12 accounts are in {new.prefix}state: start the new workers\n"
    new_worker = start_worker(cluster=cluster_of(new), partitions=None).until_ready()
    new.until_result("revised", status="complete", requirement=3000)
    new.until_result("alerted", status="complete", requirement=9000)
    new.until_result("rejected", status="incomplete", requirement=1000)
    assert new.until_result("rejected", "UNRESOLVED")["reason"].startswith("trade T-2 was rejected as invalid: send")
    sent = flow.lots[ACCOUNTS[0]]
    wait_until(lambda: new.until_result(ACCOUNTS[0])["requirement"] > 100 * sent)

    # The copy dies, and what is sent meanwhile waits in the old topics.
    copying.kill()
    flow.goes_on()
    version = old.publish(write_market(tmp_path / "next", {**FUTURES, "N2": Future(200)}))
    flow.target = new
    flow.goes_on()
    assert "messages copied" in command(*arguments, "--no-follow").err
    flow.stop()
    for account in ACCOUNTS:
        new.until_result(account, status="complete", requirement=200 * flow.lots[account], parameters=version)
    wait_until(lambda: len(new.read("position-changes")) >= new_worker.metric("changes_total"))
    assert set(Counter(change["id"] for change in new.read("position-changes")).values()) == {1}

    new.send(original, trade("T-1", "N1", 4, time=20, account="revised", revision=1))
    new.until_result("revised", status="complete", requirement=5000)
    new.send(trade("T-2", "N1", 1, account="rejected"))
    new.until_result("rejected", status="complete", requirement=2000)
    new.send(trade("T-2", "N1", -8, account="alerted"))
    assert wait_until(lambda: alerts(new)) == [("0.8", "down")]
    assert {result["partition"] for result in new.read("results")} == {0, 1, 2}
    assert new_worker.metric("rejects_total") == new_worker.metric("forwarded_changes_total") == 0


def test_prices_closes_and_calls_move_too(deployment, new, start_worker, tmp_path):
    old, worker = deployment, start_worker().until_ready()
    old.publish(write_priced_market(tmp_path / "priced", house_rules=RULES_FOR_WORKERS))
    # At the close it has equity of 1,500,000, and owes 2,000,000.
    old.send(snapshot(0, [entry("MAR", 2, 50_500)], cash=2_500_000))
    old.close_day(close(100, 2000))
    old.until_last("calls", outstanding=500_000)
    old.quote(price_now("MAR", 49_900), price_now("UNLISTED", 1))
    old.until_last("valuations", equity=1_300_000)
    worker.stop()
    old.send(transfer("D", 50, cash=100_000))
    old.close_day(close(100, 3000))
    assert move(old, new, 2) == 2
    start_worker(cluster=cluster_of(new), partitions=None)
    new.until_last("calls", amount=400_000, due="2025-01-06T00:50:00Z")
    new.until_last("valuations", equity=1_400_000, status="complete")
    assert new.read("rejects") == []


def test_restrictions_are_in_force_before_anything_else_is_copied(deployment, brokers, new, start_worker, tmp_path):
    def restrict(target, *arguments, **fields):
        target.send(json.dumps(restriction(*arguments, firm="F", **fields)).encode(), topic="controls")

    worker = start_worker().until_ready()
    deployment.publish(write_todays_market(tmp_path / "today"))
    restrict(deployment, "blocked", account="A")
    restrict(deployment, "blocked", "2999-01-01T00:00:00Z", account="B")
    wait_until(lambda: worker.metric("restrictions") == 2)
    deployment.send(*(snapshot(0, [], cash=10**7, account=name) for name in "AB"), order("O1", "MAR", 1))
    deployment.until_last("decisions", reason="blocked")
    worker.stop()
    lifted = datetime.now(UTC).isoformat()

    moving = Move(cluster_of(deployment), cluster_of(new), 2)
    brokers.alter("controls", {"retention.ms": "999999999"})
    with pytest.raises(FatalError, match="JSCC has restrictions that cannot be copied"):
        asyncio.run(copy_books(moving, print))
    brokers.alter("controls", {"retention.ms": "-1"})
    asyncio.run(copy_books(moving, print))
    worker = start_worker(cluster=cluster_of(new), partitions=None).until_ready()
    new.send(order("O2", "MAR", 1))
    new.until_last("decisions", id="O2", detail="orders of JSCC/F/A are blocked")

    # The late copy of the restriction that was stamped ahead must not undo its lifting.
    restrict(new, "none", lifted, account="B")
    move(deployment, new, 2)
    restrict(new, "close_only", account="C")
    wait_until(lambda: worker.metric("restrictions", level="close_only"))
    new.send(order("O3", "MAR", 1, account="B"))
    assert new.until_last("decisions", "B")["accepted"]


def test_recovery_from_partitions_added_by_mistake(deployment, brokers, new, serve, start_worker):
    worker = serve()
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    worker.stop()
    for topic in ("position-changes", "state", "results"):
        brokers.enlarge(topic, 2)
    with Deployment(deployment.bootstrap, deployment.prefix, deployment.folder) as producer:
        producer.send(trade("T-2", "N1", 2), partition=1)
    assert move(deployment, new, 2) == 1
    start_worker(cluster=cluster_of(new), partitions=None)
    new.until_result(status="complete", requirement=3000)


def test_refusals_write_nothing(deployment, brokers, new, serve, monkeypatch):
    with pytest.raises(FatalError, match="does not exist"):
        move(deployment, new, 2)
    worker = serve()

    async def read_while_a_trade_comes(consumer, place):
        async for records in read_all(consumer, place):
            yield records
        end = brokers.end("state")
        deployment.send(trade("T-1", "N1", 1))
        deployment.until_result(requirement=1000)
        wait_until(lambda: brokers.end("state") > end and worker.metric("changes_total"))
        worker.stop()

    read_all = repartitioning.read_all
    with monkeypatch.context() as patch, pytest.raises(FatalError, match="Stop its workers first"):
        patch.setattr(repartitioning, "read_all", read_while_a_trade_comes)
        move(deployment, new, 2)

    deployment.send(trade("T-2", "N1", 1), trade("T-3", "N1", 1))
    brokers.delete_before("position-changes", 2)
    with pytest.raises(FatalError, match=r"offset 1 of .* is no longer there"):
        move(deployment, new, 2)
    assert not [name for name in new.admin.list_topics(timeout=60).topics if name.startswith(new.prefix)]


def test_topics_that_are_in_use_are_refused(deployment, new, start_worker):
    for one in (deployment, new):
        start_worker(cluster=cluster_of(one)).until_ready().stop()
    with pytest.raises(FatalError, match="has 1 partitions, not 2"):
        move(deployment, new, 2)
    with pytest.raises(FatalError, match="hold no finished move"):
        move(deployment, new, 1)
    same = command("repartition", *deployment.flags, "--to-prefix", deployment.prefix, "--to-partitions", 2, status=2)
    assert "--to-prefix" in same.err
