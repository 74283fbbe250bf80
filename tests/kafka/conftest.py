"""A topic and a NetworkClient, for the tests that speak the protocol to real Kafka."""

import pytest
from aiokafka import TopicPartition

from marginstream.kafka.protocol.network_client import NetworkClient
from tests.support.threads import cluster_of


@pytest.fixture
def state(deployment, brokers):
    brokers.create("state", {"message.timestamp.type": "LogAppendTime"})
    return TopicPartition(deployment.prefix + "state", 0)


@pytest.fixture
async def client(deployment, brokers, state):
    cluster = cluster_of(deployment)
    async with cluster.producer(cluster.transactional_id(0)) as producer:
        yield NetworkClient(producer, {state.topic: brokers.topic_id("state")})
