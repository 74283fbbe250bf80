"""aiokafka would commit a transaction from which a batch was refused."""

import os

import pytest
from aiokafka.errors import MessageSizeTooLargeError

from marginstream.kafka.batch_sender import BatchSender
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until


async def test_a_refused_send_fails_the_whole_transaction(deployment, brokers):
    cluster = cluster_of(deployment)
    brokers.create("state", {})
    brokers.create("results", {"max.message.bytes": "1000"})
    async with cluster.producer(cluster.transactional_id(0)) as producer:
        batches = BatchSender(producer)
        batches.add(cluster.state, 0, [(b"key", b'"refused"')])
        batches.add(cluster.results, 0, [(b"key", os.urandom(2000))])
        with pytest.raises(MessageSizeTooLargeError):
            await batches.commit()
    brokers.leave_open("lane-0", "state", [(b"key", b'"next"')]).commit_transaction()
    assert wait_until(lambda: deployment.read("state")) == ["next"]
