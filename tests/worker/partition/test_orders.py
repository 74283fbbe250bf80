"""Orders on real Kafka. A lot of MAR owes 1,000,000."""

import json
from datetime import UTC, datetime

import pytest

from tests.support.changes import order, restriction, snapshot
from tests.support.priced_market import RULES_FOR_WORKERS, entry, write_priced_market
from tests.support.waiting import wait_until

# It owes 2,000,000, and has 8,000,000 more.
LONG = snapshot(0, [entry("MAR", 2, 50_000)], cash=10_000_000)


@pytest.fixture
def market(tmp_path):
    return write_priced_market(tmp_path / "set", date=f"{datetime.now(UTC):%Y%m%d}", house_rules=RULES_FOR_WORKERS)


def decide(deployment, order_id, quantity, **fields):
    seen = len(deployment.read("decisions"))
    deployment.send(order(order_id, "MAR", quantity, **fields))
    return wait_until(lambda: deployment.read("decisions")[seen:])[0]


def restrict(deployment, level, time=10, **fields):
    deployment.send(json.dumps(restriction(level, time, **fields)).encode(), topic="controls")


def test_an_order_is_answered_on_its_own_partition_and_a_restart_keeps_the_kill_switch(deployment, serve):
    worker = serve(partitions=3)
    deployment.send(LONG)
    first = decide(deployment, "O1", 5)
    assert (first["accepted"], first["reserved"], first["available"]) == (True, 5_000_000, 3_000_000)
    wait_until(lambda: len(deployment.read("position-changes")) == 2)
    sent, answer = deployment.reader("position-changes").records[-1], deployment.reader("decisions").records[0]
    assert (answer.partition(), answer.key()) == (sent.partition(), sent.key())
    assert (first["partition"], first["offset"]) == (sent.partition(), sent.offset())
    assert decide(deployment, "O2", 4)["reason"] == "margin"

    worker.stop()
    restrict(deployment, "blocked", 20)
    restrict(deployment, "none", 15)
    deployment.send(order("O3", "MAR", -1))
    serve(partitions=3)
    deployment.until_last("decisions", id="O3", reason="blocked", controls_offset=1)
    assert decide(deployment, "O1", 5)["available"] == 3_000_000
