"""From a price to its valuation and alerts, on real Kafka. A lot of MAR owes 1,000,000 and gains 1,000 a point."""

import json
from datetime import UTC, datetime, timedelta

from tests.support.brokers import stays
from tests.support.changes import price, snapshot, trade
from tests.support.priced_market import CONTRACTS, RULES_FOR_WORKERS, entry, price_now, write_priced_market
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
    assert (worker.metric("rejected_prices_total"), worker.metric("prices_stale")) == (5, 0)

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
