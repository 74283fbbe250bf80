"""Breaks and closed accounts, from the command line through a worker to the topics and the desk."""

import json
from datetime import UTC, datetime, timedelta

from tests.support.changes import collateral, snapshot, trade
from tests.support.desks import DeskThread
from tests.support.in_process import command
from tests.support.waiting import wait_until


def now():
    return datetime.now(UTC).isoformat()


def listed(desk):
    return sorted(one["account"] for one in desk.until_ready().ask("/v1/accounts")["accounts"])


def test_a_break_is_published_and_a_mistyped_account_is_closed_and_removed(deployment, serve):
    worker, desk = serve(partitions=2, remember=timedelta(seconds=3)), DeskThread(deployment)

    def close(account, status):
        return command("close-account", "--firm", "F", "--account", account, *deployment.flags, status=status).err

    # C001 and D are on different partitions, so that of D has had no part in the first load.
    deployment.send(snapshot(100, {"N1": 5}, account="C001"))
    loaded = deployment.until_result("C001", requirement=5000)
    deployment.send(mistyped := trade("T", "N1", 1, now(), account="c001"))
    wait_until(lambda: listed(desk) == ["C001", "c001"])
    assert worker.metric("accounts_without_snapshot_or_collateral") == 1
    deployment.send(snapshot(200, {"N1": 4}, account="D"))
    found = deployment.until_last("breaks", "D", instrument="N1", book_lots=0, snapshot_lots=4, difference=4)
    assert found["partition"] != loaded["partition"]
    assert json.loads(command("tail", "--no-follow", "--topic", "breaks", *deployment.flags).out) == found
    wait_until(lambda: worker.metric("breaks_total") == worker.metric("accounts_with_breaks") == 1)

    assert "no such account" in close("c002", 3)
    assert "it holds positions" in close("c001", 3)
    deployment.send(trade("T", "N1", 0, now(), account="c001", revision=1), snapshot(now(), {}, account="c001", cash=0))
    deployment.until_last("valuations", "c001", equity=0)
    assert close("c001", 0) == "firm F, account c001 is closed\n"
    wait_until(lambda: listed(desk) == ["C001", "D"])
    assert (worker.metric("accounts"), worker.metric("unresolved_accounts")) == (2, 0)

    def keys_left(topic):
        # Only input moves a partition's clock.
        deployment.send(*(collateral(now(), 1, account=name) for name in ("D", "C001")))
        deployment.read(topic)
        last = {record.key(): record.value() for record in deployment.reader(topic).records}
        return {key.decode() for key, value in last.items() if value}

    wait_until(lambda: keys_left("results") == {"JSCC|F|D||IDX", "JSCC|F|C001||IDX"} and not keys_left("valuations"))
    worker.stop()
    serve(partitions=2, remember=timedelta(seconds=3))
    later_desk = DeskThread(deployment)
    wait_until(lambda: listed(later_desk) == listed(desk) == ["C001", "D"])
    assert "c001" in command("tail", "--no-follow", *deployment.flags).out

    deployment.send(trade("U", "N1", 2, now(), account="c001"))
    deployment.until_result("c001", requirement=2000, status="complete")
    wait_until(lambda: listed(later_desk) == listed(desk) == ["C001", "D", "c001"])
    deployment.send(mistyped)
    deployment.until_result("c001", requirement=2000, status="incomplete")
