"""Brokers of these tests' own: one that creates topics unasked and moves, and three of which one is down."""

import asyncio

import pytest
from aiokafka import TopicPartition

from marginstream.desk.topic_reader import TopicReader
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import follow
from marginstream.local_kafka import Broker, free_port
from marginstream.parameters import Loader
from tests.chaos.brokers import Brokers as Nodes
from tests.support.brokers import Brokers, stays
from tests.support.changes import trade
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until
from tests.support.workers import Deployment

QUICK_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


class MovingBroker:
    """It listens at one of two addresses, both of which are in `bootstrap`."""

    def __init__(self, folder):
        self._folder, self._ports, self._controller = folder, [free_port(), free_port()], f"127.0.0.1:{free_port()}"
        self.bootstrap = ",".join(f"127.0.0.1:{port}" for port in self._ports)
        self.node = None

    def start_at_the_other_address(self):
        self._ports.reverse()
        settings = {
            "auto.create.topics.enable": "true",
            "controller.quorum.voters": f"1@{self._controller}",
            "listeners": f"PLAINTEXT://127.0.0.1:{self._ports[0]},CONTROLLER://{self._controller}",
        }
        self.node = Broker(self._folder, self._ports[0], settings, QUICK_JVM)
        self.node.start()


@pytest.fixture(scope="module")
def moving(tmp_path_factory):
    broker = MovingBroker(tmp_path_factory.mktemp("moving"))
    broker.start_at_the_other_address()
    yield broker
    broker.node.kill()


@pytest.fixture
def bootstrap(moving):
    return moving.bootstrap


async def test_no_client_has_a_broker_create_a_topic(deployment, brokers):
    cluster = cluster_of(deployment)
    async with cluster.producer() as producer, cluster.consumer() as consumer:
        await producer.client.add_topic(cluster.results)
        consumer.assign([TopicPartition(cluster.state, 0)])
        await consumer._client.force_metadata_update()
    # This shows that the broker does create them, and has had the time to.
    deployment.send(b"", topic="unasked")
    assert [brokers.exists(topic) for topic in ("unasked", "results", "state")] == [True, False, False]


async def test_a_broker_that_moves_is_missed_and_then_found(deployment, moving, serve, market, monkeypatch):
    monkeypatch.setattr("marginstream.worker.partition.status.OVERDUE_AFTER_S", 1)
    # The check of the topics has a connection of its own, and here goes on saying that all is well.
    monkeypatch.setattr("marginstream.worker.service.TOPIC_CHECK_INTERVAL_S", 1000)
    worker = serve()
    tail = follow(cluster_of(deployment), deployment.prefix + "results", from_beginning=True)
    await anext(tail)
    desk = TopicReader(cluster_of(deployment), Loader([], None, 0, 1), 5)
    following = asyncio.create_task(desk.run())
    await asyncio.to_thread(wait_until, lambda: desk.view.awaited is None)
    wait_until(lambda: worker.metric("kafka_up") == 1)

    moving.node.stop()
    wait_until(lambda: worker.metric("kafka_up") == 0 == worker.metric("partition_ready"))
    assert "Kafka does not answer" in worker.get("/readyz")[1]
    assert worker.metric("oldest_unprocessed_change_age_seconds") >= 1
    with monkeypatch.context() as patch:
        patch.setattr("marginstream.worker.service.STALLED_AFTER_S", 1)
        wait_until(lambda: worker.get("/healthz")[0] == 503)

    moving.start_at_the_other_address()
    with Deployment(moving.bootstrap, deployment.prefix, deployment.folder) as fresh:
        fresh.publish(market)
        fresh.send(trade("T-1", "N1", 1))
        fresh.until_result(requirement=1000, parameters_offset=1)
    async with asyncio.timeout(60):
        while not await anext(tail):
            pass
    await tail.aclose()
    await asyncio.to_thread(wait_until, lambda: desk.view.books[0].checkpoint.next_offset == 1)
    following.cancel()
    await asyncio.wait([following])
    wait_until(lambda: worker.metric("kafka_up") == 1 and worker.get("/readyz")[0] == worker.get("/healthz")[0] == 200)
    wait_until(lambda: worker.metric("oldest_unprocessed_change_age_seconds") == 0)


async def test_topics_get_three_replicas_while_a_broker_is_down(tmp_path, prefix):
    with Nodes(tmp_path, 3) as nodes:
        nodes.start()
        nodes.nodes[3].stop()
        bootstrap = ",".join(nodes.nodes[node].address for node in (1, 2))
        with Deployment(bootstrap, prefix, tmp_path) as deployment:
            wait_until(lambda: len(deployment.admin.list_topics(timeout=30).brokers) == 2)
            await topics.prepare(Cluster(bootstrap, prefix), create=True, partitions=2)
            brokers = Brokers(deployment)
            wait_until(lambda: brokers.exists("state"))
            assert [len(one.replicas) for one in brokers.describe("state").partitions] == [3, 3]
            assert brokers.settings("state")["min.insync.replicas"] == "2"


def test_a_worker_that_cannot_read_the_parameter_topic_says_so(deployment, brokers, serve, monkeypatch):
    monkeypatch.setattr("marginstream.worker.service.TOPIC_CHECK_INTERVAL_S", 1000)
    worker = serve()
    wait_until(lambda: worker.metric("kafka_up") == 1)
    monkeypatch.setattr("marginstream.worker.service.OVERDUE_AFTER_S", 2)
    brokers.delete("parameter-files")
    wait_until(lambda: "does not answer for" in worker.get("/readyz")[1] and worker.metric("kafka_up") == 0)
    assert worker.partitions() == {0}
    assert not brokers.exists("parameter-files")


def test_a_partition_whose_fetches_alone_fail_is_not_served(brokers, serve, monkeypatch):
    monkeypatch.setattr("marginstream.worker.service.TOPIC_CHECK_INTERVAL_S", 1000)
    monkeypatch.setattr("marginstream.worker.partition.commit_loop.HEARTBEAT_INTERVAL_S", 0.1)
    worker = serve()
    wait_until(lambda: worker.metric("kafka_up") == 1)
    monkeypatch.setattr("marginstream.worker.partition.status.OVERDUE_AFTER_S", 1)
    brokers.delete("position-changes")
    wait_until(lambda: worker.metric("oldest_unprocessed_change_age_seconds") > 3)
    assert worker.get("/readyz") == (503, "Kafka does not answer for partitions [0]\n")
    assert worker.metric("kafka_up") == worker.metric("lane_restarts_total") == 0
    # It could still commit heartbeats, from which a desk would take it for live.
    end = brokers.end("state")
    stays(lambda: brokers.end("state") == end, 0.5)
