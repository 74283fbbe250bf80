"""The SQ day of March 2025, with the commands that an operator runs, on real Kafka. See `priced_market.py`."""

import json
from datetime import UTC, datetime

from tests.support.changes import close, expiry, order, snapshot, trade
from tests.support.in_process import command
from tests.support.priced_market import CONTRACTS, MARCH, entry, write_priced_market
from tests.support.threads import cluster_of, logged
from tests.support.waiting import wait_until
from tests.support.workers import Deployment

THURSDAY, SQ, FRIDAY = "2025-03-13T10:00:00+09:00", "2025-03-14T09:00:00+09:00", "2025-03-14T15:45:00+09:00"
LATER = {code: one for code, one in CONTRACTS.items() if one.period != "202503" or one.group != "NK225"}


def test_an_sq_day(deployment, start_worker, tmp_path, caplog):
    def publish(*arguments, status=0):
        return command("publish", "expiry", *deployment.flags, *arguments, status=status).err

    def audit(message):
        (tmp_path / "message.json").write_text(json.dumps(message, default=float))
        assert "confirmed: the figures agree" in command("audit", tmp_path / "message.json", *deployment.flags).err

    worker = start_worker().until_ready()
    deployment.publish(write_priced_market(tmp_path / "wednesday", date="20250312"))
    held = [entry("MAR", 2, 50_000), entry("JUN", 1, 49_000), entry("PUT", -1)]
    deployment.send(snapshot(THURSDAY, held, cash=3_000_000))
    assert deployment.until_last("alerts", level="expiry")["expiring"] == ["NK225E 202503", "NK225F 202503"]
    wait_until(lambda: worker.metric("expiry_accounts", state="expiring") == 1)
    worker.stop()

    worker = start_worker().until_ready()
    deployment.publish(write_priced_market(tmp_path / "friday", LATER, "20250314"))
    unresolved = deployment.until_result(silo="UNRESOLVED", business_date="2025-03-14")
    assert "NK225F 202503, which has expired" in unresolved["reason"]
    wait_until(lambda: worker.metric("expiry_accounts", state="expired") == 1)

    march = ("--period", "202503", "--time", SQ)
    for arguments, error in [
        (("--underlying", "NK225", "--period", "202506", "--time", SQ, "--price", 49_000), "expires on 2025-06-13"),
        (("--underlying", "NK225", "--period", "202504", "--time", SQ, "--price", 49_000), "has no product on NK225"),
        (("--underlying", "NK225", *march, "--price", 4_900), "more than 10% from the last known"),
        (("--product", "JGBLF", *march, "--price", 134), "JGBLF:FUT is delivered"),
        (("--product", "JGBLF", "--product", "NK225F", *march, "--price", 134), "one final price cannot be that of"),
        (("--underlying", "NK225", *march, "--withdraw"), "no expiry to withdraw"),
    ]:
        assert error in publish(*arguments, status=1)
    for mistake in (expiry(SQ, "202506", 49_000, MARCH[:1]), expiry("2999-01-01T00:00:00Z", "202506", 1, MARCH[:1])):
        deployment.send(json.dumps(mistake).encode(), topic="controls")

    assert ": settled at 49,900" in publish("--underlying", "NK225", *march, "--price", "49,900")
    first = deployment.until_last("valuations", equity=3_000_000 - 200_000 - 100_000, owed=1_000_000)
    assert "send revision 1" in publish("--underlying", "NK225", *march, "--price", 49_000, status=1)
    publish("--underlying", "NK225", *march, "--price", 49_000, "--revision", 1)
    deployment.until_last("valuations", equity=0)
    worker.stop()

    # No account has named the mini before, and the set in force lacks it.
    worker = start_worker().until_ready()
    deployment.send(trade("late", "MINI", 1, "2025-03-13T15:00:00+09:00", price=48_000), order("o", "MAR", -2, FRIDAY))
    decision = deployment.until_last("decisions", reason="contract_expired")
    deployment.close_day(close(FRIDAY, "2999-01-01T00:00:00Z"))
    call = deployment.until_last("calls", amount=900_000, status="complete")
    result = deployment.until_result(status="complete", requirement=1_000_000, controls_offset=3)
    for message in (unresolved, first, decision, call, result, deployment.until_last("valuations", equity=100_000)):
        audit(message)
    at = "--firm", "F", "--account", "A", "--at", datetime.now(UTC).isoformat()
    assert "SETTLED" in command("audit", *at, *deployment.flags).out
    exported = command("export", "positions", *deployment.flags).out
    assert ("JUN" in exported, "MAR" in exported) == (True, False)
    assert worker.metric("expiry_accounts") == 0
    assert [one["level"] for one in deployment.read("alerts")].count("expiry") == 1
    # The offsets also show that no refused command has sent anything.
    wait_until(lambda: sorted(one["offset"] for one in deployment.read("rejects")) == [0, 1])

    publish("--underlying", "NK225", "--period", "202503", "--withdraw")
    deployment.until_result(silo="UNRESOLVED", status="incomplete")
    assert "(revision 3)" in publish("--underlying", "NK225", *march, "--price", 49_000)
    deployment.until_result(silo="UNRESOLVED", status="complete", controls_offset=6)
    worker.stop()

    with Deployment(deployment.bootstrap, deployment.prefix + "v2.", tmp_path) as new:
        caplog.clear()
        command("repartition", *deployment.flags, "--to-prefix", new.prefix, "--to-partitions", 2, "--no-follow")
        worker = start_worker(cluster=cluster_of(new), partitions=2).until_ready()
        new.send(trade("later", "CALL", 1, "2025-03-13T15:01:00+09:00", price=10))
        new.until_last("valuations", status="stale", equity=90_000, owed=1_000_000)
        assert not logged(caplog, "rejected")
        worker.stop()

        # The month stays settled when `controls` is lost, and the expiry can still be withdrawn.
        new.admin.delete_topics([new.prefix + "controls"])[new.prefix + "controls"].result()
        wait_until(lambda: new.prefix + "controls" not in new.admin.list_topics().topics)
        worker = start_worker(cluster=cluster_of(new), partitions=2).until_ready()
        new.send(trade("last", "JUN", 1, "2025-03-13T15:02:00+09:00", price=49_000))
        new.until_last("valuations", status="stale", equity=90_000, owed=2_000_000)
        withdrawal = "publish", "expiry", *new.flags, "--underlying", "NK225", "--period", "202503", "--withdraw"
        withdrawal += "-p", tmp_path / "wednesday"
        assert "give --force" in command(*withdrawal, status=1).err
        command(*withdrawal, "--force")
        new.until_result(silo="UNRESOLVED", status="incomplete")
        worker.stop()
