"""From a price to its valuation and alerts, on real Kafka. A lot of MAR owes 1,000,000 and gains 1,000 a point."""

import asyncio
import json
import threading
from datetime import UTC, datetime, timedelta

import pytest

from marginstream.worker.price_feed import PriceFeed
from tests.support.brokers import stays
from tests.support.changes import price, snapshot, trade
from tests.support.priced_market import CONTRACTS, RULES_FOR_WORKERS, entry, price_now, write_priced_market
from tests.support.threads import logged
from tests.support.waiting import wait_until


def alerts(deployment):
    return [(float(one["threshold"]), one["direction"], one["level"]) for one in deployment.read("alerts")]


def test_a_fall_gives_alerts_that_a_restart_keeps_and_bad_prices_are_rejected_once(deployment, start_worker, tmp_path):
    rules = f"loss_cut_at = 1.25\n{RULES_FOR_WORKERS}"
    worker = start_worker().until_ready()
    deployment.publish(write_priced_market(tmp_path / "first", house_rules=rules))
    deployment.send(snapshot(0, [entry("MAR", 1, 50_000)], cash=3_000_000))
    deployment.until_last("valuations", equity=3_000_000, status="stale", prices_offset=None)

    deployment.quote(price_now("MAR", 49_900))
    deployment.until_last("valuations", equity=2_900_000, excess=1_900_000, status="complete", prices_offset=0)
    wait_until(lambda: worker.metric("valuations_total") == len(deployment.read("valuations")))
    transactions = worker.metric("transactions_total")
    deployment.quote(price_now("OIL", 52_010))
    wait_until(lambda: worker.metric("prices_total") == 2)
    stays(lambda: worker.metric("transactions_total") == transactions, 0.3)

    tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat()
    deployment.quote(price_now("MAR", "NaN"), price_now("NEW", 990), price("MAR", 1, tomorrow))
    deployment.send(b"{", json.dumps(price_now("MAR", 1) | {"house": "JSSC"}).encode(), None, topic="prices", key="x")
    # The first of these two might be a wild tick.
    deployment.quote(price_now("MAR", 47_800))
    deployment.until_last("valuations", equity=800_000, standing="short")
    deployment.quote(price_now("MAR", 47_790))
    deployment.until_last("alerts", level="loss_cut", equity=790_000)
    raised = [(0.8, "up", "warning"), (1, "up", "warning"), (1.25, "up", "loss_cut")]
    assert alerts(deployment) == raised
    wait_until(lambda: worker.metric("alerts_by_level_total", level="loss_cut") == 1)
    assert worker.metric("marked_accounts", standing="loss_cut") == worker.metric("marked_accounts") == 1
    assert (worker.metric("rejected_prices_total"), worker.metric("rejects_total")) == (5, 0)
    assert worker.metric("prices_stale") == 0

    # OIL expires, and NEW is listed after its quote has come.
    listed = {code: one for code, one in CONTRACTS.items() if code != "OIL"}
    listed["NEW"] = CONTRACTS["OIL"]._replace(period="202509", price=1000, risk=10)
    version = deployment.publish(write_priced_market(tmp_path / "next", listed, house_rules=rules))
    deployment.send(snapshot(0, [entry("NEW", 1, 1000)], cash=10_000, account="B"))
    deployment.until_last("valuations", "B", equity=10_000 - 50 * 10, parameters=version)

    worker.stop()
    published = len(deployment.read("valuations"))
    start_worker().until_ready()
    deployment.send(trade("T", "MAR", 0, price=1), b"last")
    wait_until(lambda: any(one["topic"].endswith("position-changes") for one in deployment.read("rejects")))
    assert [(one["offset"], one["arrival"]) for one in deployment.read("rejects")[:-1]] == [
        (n, None) for n in range(2, 7)
    ]
    wait_until(lambda: {one["equity"] for one in deployment.read("valuations")[published:]} == {790_000, 9500})
    assert alerts(deployment) == raised


@pytest.mark.parametrize("successor", ["restarted", "behind", "failing"])
def test_a_worker_that_lacks_the_last_price_clears_no_alert(
    deployment, start_worker, tmp_path, monkeypatch, caplog, successor
):
    take_all, may_read = PriceFeed._take_all, threading.Event()

    async def take_only_the_first(feed, records):
        for index in range(len(records)):
            while records[index].offset and not may_read.is_set():
                if successor == "failing":
                    raise OSError("no answer")
                await asyncio.sleep(0.01)
            await take_all(feed, records.part(index, index + 1))

    first = start_worker().until_ready()
    monkeypatch.setattr(PriceFeed, "_take_all", take_only_the_first)
    deployment.publish(write_priced_market(tmp_path / "set", house_rules=RULES_FOR_WORKERS))
    deployment.send(snapshot(0, [entry("MAR", 1, 50_000)], cash=1_300_000))
    deployment.quote(price_now("MAR", 50_000))
    second = None if successor == "restarted" else start_worker().until_ready()
    deployment.quote(price_now("MAR", 49_900))
    deployment.until_last("alerts", direction="up", equity=1_200_000)
    first.stop()
    second = second or start_worker()
    wait_until(lambda: len(logged(caplog, "restored")) == 2)
    if successor == "failing":
        deployment.send(trade("T", "MAR", 0, price=1), snapshot(0, {"MAR": 1}, account="B"))
        deployment.until_result("B", requirement=1_000_000)
        deployment.until_last("valuations", status="stale", standing="warning")
    else:
        stays(lambda: not second.partitions(), 0.7)
    may_read.set()
    deployment.quote(price_now("MAR", 50_100))
    deployment.until_last("alerts", direction="down", equity=1_400_000)
    assert alerts(deployment) == [(0.8, "up", "warning"), (0.8, "down", "warning")]


def test_prices_that_move_every_account_give_no_more_valuations_than_the_limit(deployment, start_worker, tmp_path):
    start_worker(valuations_per_second=100).until_ready()
    deployment.publish(write_priced_market(tmp_path / "set", house_rules=RULES_FOR_WORKERS))
    deployment.send(*(snapshot(0, [entry("MAR", 1, 50_000)], cash=9_000_000, account=f"A{n}") for n in range(100)))
    deployment.until_last("valuations", "A99", equity=9_000_000)
    started = datetime.now(UTC)
    for points in range(1, 101):
        deployment.quote(price_now("MAR", 50_000 + points))
    wait_until(lambda: sum(one["equity"] == 9_100_000 for one in deployment.read("valuations")) >= 100)
    moved = [one for one in deployment.read("valuations") if one["pnl"]]
    assert len({one["account"] for one in moved if one["equity"] == 9_100_000}) == 100
    # A quarter of a second's worth may have been saved up.
    assert len(moved) <= 100 * ((datetime.fromisoformat(moved[-1]["time"]) - started).total_seconds() + 0.26)
