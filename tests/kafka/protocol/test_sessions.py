"""A broker with `connections.max.reauth.ms` hangs up on the first request after a SASL session's end."""

import asyncio

import pytest
from aiokafka import TopicPartition

from marginstream.kafka.cluster import Cluster, Security
from marginstream.kafka.protocol.network_client import NetworkClient
from marginstream.kafka.protocol.transactions import Transaction, TransactionWriter
from marginstream.native.packed import Packed
from tests.kafka.secured import SecuredBroker, documented_acls, password_of
from tests.support.waiting import wait_until

SESSION_S = 2


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    with SecuredBroker(tmp_path_factory.mktemp("secured"), {"connections.max.reauth.ms": SESSION_S * 1000}) as broker:
        yield broker


@pytest.fixture
def bootstrap(secured):
    return secured.address


@pytest.fixture
async def client(secured, prefix, brokers):
    brokers.create("state", {})
    secured.allow(prefix, documented_acls())
    security = Security("SASL_PLAINTEXT", None, "SCRAM-SHA-256", "worker", password_of("worker"))
    cluster = Cluster(f"127.0.0.1:{secured.ports['CLEAR']}", prefix, security)
    async with cluster.producer(cluster.transactional_id(0)) as producer:
        yield NetworkClient(producer, {})


async def test_a_transaction_outlasts_the_session_in_which_it_began(deployment, client):
    writer, place = TransactionWriter(client), TopicPartition(deployment.prefix + "state", 0)
    for number in range(2):
        await writer.begin([place])
        await asyncio.sleep(SESSION_S + 0.1)
        transaction = Transaction()
        transaction.add(place, Packed.of([(b"key", b"%d" % number)]))
        await writer.commit(transaction)
    wait_until(lambda: deployment.read("state") == [0, 1])


async def test_the_coordinator_is_found_again_after_a_sessions_end(deployment, client):
    writer, place = TransactionWriter(client), TopicPartition(deployment.prefix + "state", 0)
    await client.refresh_metadata()
    await asyncio.sleep(SESSION_S + 0.1)
    await writer.begin([place])
    assert writer.begun_s is not None
