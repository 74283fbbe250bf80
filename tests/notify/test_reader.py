"""Where a receiver resumes, and what it is told when `notify` cannot see all, on real Kafka."""

import asyncio

import msgspec
from msgspec.structs import replace

from marginstream.kafka import topics
from marginstream.notify.conditions import Conditions
from marginstream.notify.receivers import read_receivers
from marginstream.notify.service import Notifier
from marginstream.parameters import Loader
from tests.notify.test_service import committed
from tests.notify.test_wording import ALERT
from tests.support.changes import trade
from tests.support.receivers import WebServer
from tests.support.threads import WorkerThread, cluster_of
from tests.support.waiting import wait_until


class NotifyThread(WorkerThread):
    def __init__(self, deployment, addresses, roots=()):
        cluster = cluster_of(deployment)
        conditions = Conditions(cluster, Loader(roots, None, 0, 1), silent_after_s=600)
        notifier = Notifier(cluster, read_receivers(addresses, "urls"), conditions, 0.1, from_beginning=True)
        self._start(notifier.run("127.0.0.1", 0))
        deployment.callback(self.stop)


def test_a_hung_receiver_a_new_address_and_topics_that_change(deployment, brokers, monkeypatch):
    def alert(account):
        deployment.send(msgspec.json.encode(replace(ALERT, account=account)), topic="alerts")

    monkeypatch.setattr("marginstream.notify.reader.TOPIC_CHECK_INTERVAL_S", 0.2)
    asyncio.run(topics.prepare(cluster_of(deployment), create=True, partitions=1))
    brokers.delete("calls", "breaks", "prices", "valuations")
    hung, good = deployment.enter_context(WebServer()), deployment.enter_context(WebServer())
    hung.answers.clear()
    alert("ONE"), alert("TWO")
    notify = NotifyThread(deployment, f"chat={hung.address}?rto=600 good={good.address}")
    wait_until(lambda: (committed(deployment, "chat")[0], committed(deployment, "good")[0]) == (0, 2))
    notify.stop()

    brokers.delete_before("alerts", 1)
    mended = deployment.enter_context(WebServer())
    NotifyThread(deployment, f"chat={mended.address} good={good.address}")
    mended.until("TWO"), mended.until("Kafka deleted messages")

    brokers.make_again("alerts")
    alert("THREE")
    good.until("THREE")
    assert [good.count(text) for text in ("ONE", "TWO", "THREE", "Kafka deleted")] == [1, 1, 1, 0]


def test_it_says_when_it_may_not_read_the_parameters_that_workers_use(deployment, serve, tmp_path):
    serve()
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    web = deployment.enter_context(WebServer())
    NotifyThread(deployment, web.address, roots=[str(tmp_path / "elsewhere")])
    web.until("notify cannot load the parameters of JSCC")
