"""A desk with only the ACLs of release 0.1.0, which had no prices and no valuations."""

import asyncio
import json
from datetime import UTC, datetime

import pytest

from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster, Security
from tests.desk.accounts import account, last_closing_set, marked
from tests.kafka.secured import SecuredBroker, password_of
from tests.support.brokers import Brokers
from tests.support.changes import price, restriction
from tests.support.desks import DeskThread
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until

RELEASED = ("state", "results", "rejects", "alerts", "parameter-files", "position-changes")
OPTIONAL = ("valuations", "prices")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with SecuredBroker(tmp_path_factory.mktemp("secured")) as broker:
        yield broker


@pytest.fixture
def bootstrap(secured):
    return secured.address


def test_it_works_without_the_topics_of_equity_and_takes_them_up_once_it_may(
    secured, deployment, start_worker, tmp_path
):
    def allow(names):
        secured.allow(deployment.prefix, [("reader", "topic", name, "Read") for name in names])

    def until_listed(notices, *accounts):
        def seen():
            answer = desk.ask("/v1/accounts")
            rows = [(one["account"], one["standing"], one["headroom"]) for one in answer.get("accounts", [])]
            return rows and ([notice["kind"] for notice in answer["as_of"]["notices"]], rows)

        wait_until(lambda: seen() == (notices, list(accounts)), lambda: f"{accounts} in {seen()}")

    def fits(name):
        question = {"firm": "F", "account": name, "order": {"instrument": "OIL", "quantity": 1}}
        return desk.ask("/v1/pre-trade", question)["pre_trade"]["fits"]

    allow(RELEASED)
    start_worker().until_ready()
    deployment.publish(last_closing_set(tmp_path / "set")[0])
    deployment.send(*account("plain", {"OIL": 1}, 300_000))
    security = Security("SASL_PLAINTEXT", None, "SCRAM-SHA-256", "reader", password_of("reader"))
    desk = DeskThread(deployment, cluster=Cluster(f"127.0.0.1:{secured.ports['CLEAR']}", deployment.prefix, security))
    plain = ("plain", "ok", 180_000)
    desk.until_ready()
    until_listed([], plain)
    assert fits("plain")

    deployment.send(marked("A", 10, 3_000_000))
    deployment.quote(price("OIL", 50_000, datetime.now(UTC).isoformat()))
    until_listed(["not_valued"], ("A", "unknown", None), plain)
    said = desk.ask("/v1/status")["as_of"]["notices"][0]["text"]
    assert all(f"Read on the topic {deployment.prefix}{name}" in said for name in OPTIONAL)
    assert (fits("plain"), fits("A")) == (True, False)

    allow(RELEASED + OPTIONAL)
    until_listed([], plain, ("A", "ok", 800_000))
    assert fits("A")

    deployment.send(json.dumps(restriction("blocked", firm="F", account="A")).encode(), topic="controls")
    assert f"Read on the topic {deployment.prefix}controls" in desk.ask("/v1/restrictions")["restrictions_unknown"]
    wait_until(lambda: not fits("A"))
    allow((*RELEASED, *OPTIONAL, "controls"))
    wait_until(lambda: fits("plain") and not fits("A"))
    listed = desk.ask("/v1/restrictions")
    assert (listed["total"], listed["restrictions_unknown"]) == (1, None)


def test_it_starts_on_the_released_topics_alone(deployment):
    cluster = cluster_of(deployment)
    asyncio.run(topics.prepare(cluster, create=True, partitions=1))
    brokers = Brokers(deployment)
    brokers.delete(*(name for name in (*OPTIONAL, "calls", "controls") if brokers.exists(name)))
    desk = DeskThread(deployment).until_ready()
    assert [notice["kind"] for notice in desk.ask("/v1/calls")["as_of"]["notices"]] == ["worker_silent"]
    assert not any(map(brokers.exists, OPTIONAL))
