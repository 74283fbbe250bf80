"""`restrict`, with orders that go from a file to a worker and decisions that come back through `tail`."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.changes import order, order_end, restriction, snapshot
from tests.support.in_process import command
from tests.support.priced_market import entry, write_todays_market
from tests.support.waiting import wait_until


@pytest.fixture
def market(tmp_path):
    return write_todays_market(tmp_path / "set")


def test_set_list_and_lift(deployment, brokers, serve, tmp_path):
    def restrict(*arguments, status=0):
        return command("restrict", *arguments, *deployment.flags, status=status)

    def listed():
        return [
            (one.get("account"), one["level"]) for one in map(json.loads, restrict("--format=json").out.splitlines())
        ]

    assert "does not exist" in restrict("blocked", status=1).err
    worker = serve()
    assert "no restriction is in force" in restrict().err
    ahead = (datetime.now(UTC) + timedelta(days=1)).isoformat()
    deployment.send(json.dumps(restriction("blocked", ahead)).encode(), b"garbage", topic="controls")
    assert "a drill" in restrict("close_only", "--firm", "F", "--account", "Ａ", "--note", "a drill").out
    assert listed() == [(None, "blocked"), ("A", "close_only")]
    assert "no restriction of its own" in restrict("none", "--firm", "F").err
    restrict("none")
    assert listed() == [("A", "close_only")]
    wait_until(lambda: worker.metric("restrictions") == worker.metric("restrictions", level="close_only") == 1)

    changes = snapshot(0, [entry("MAR", 2, 50_000)], cash=10**7), order("1", "MAR", 1), order("2", "MAR", -1)
    (file := tmp_path / "orders.jsonl").write_text("\n".join(map(json.dumps, [*changes, order_end("2")])))
    command("publish", "positions", file, *deployment.flags)
    deployment.until_last("decisions", id="2")
    lines = command("tail", "--topic", "decisions", "--no-follow", *deployment.flags).out.splitlines()
    assert [json.loads(line)["reason"] for line in lines] == ["close_only", None]

    assert "Is --house right?" in restrict("blocked", "--house", "JSC", status=3).err
    stuck = brokers.leave_open("other", "controls", [(None, b"{}")])
    assert "not in force yet" in restrict("blocked", status=3).err
    stuck.abort_transaction()


@pytest.mark.parametrize("arguments", [("none", "--firm", ""), ("none", "--account", "A"), ("--firm", "F"), ("off",)])
def test_an_unclear_command_sends_nothing(deployment, arguments):
    command("restrict", *arguments, *deployment.flags, status=2)
