"""Brokers forget a producer that has written nothing to a partition for a day, as over a weekend."""

import time

import pytest

from marginstream.local_kafka import Broker
from tests.support.changes import trade
from tests.support.waiting import wait_until

EXPIRY_S = 2


@pytest.fixture
def bootstrap(tmp_path):
    settings = {"producer.id.expiration.ms": EXPIRY_S * 1000, "producer.id.expiration.check.interval.ms": 200}
    with Broker(tmp_path / "kafka", settings=settings) as broker:
        yield broker.address


def test_a_task_that_was_forgotten_goes_on_though_its_first_transactions_have_no_result(deployment, serve, monkeypatch):
    monkeypatch.setattr("marginstream.worker.partition.commit_loop.BEGIN_AHEAD_S", 0)
    worker = serve()
    deployment.send(trade("T-1", "N2", 1))
    deployment.until_result(requirement=100)
    time.sleep(EXPIRY_S + 1)
    monkeypatch.setattr("marginstream.worker.partition.commit_loop.BEGIN_AHEAD_S", 60)
    for count in (1, 2):
        deployment.send(b"not JSON")
        wait_until(lambda count=count: len(deployment.read("rejects")) == count)
    deployment.send(trade("T-2", "N2", 1))
    deployment.until_result(requirement=200)
    assert worker.metric("lane_restarts_total") == 0
