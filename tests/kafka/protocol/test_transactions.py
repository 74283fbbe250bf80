"""The transaction writer on real Kafka, with librdkafka at the other end."""

import contextlib
import json
import os

import pytest
from aiokafka import TopicPartition, errors

from marginstream.kafka.protocol.network_client import Api
from marginstream.kafka.protocol.transactions import Transaction, TransactionWriter
from marginstream.native.packed import Packed
from tests.kafka.protocol.records import read, read_back


def holding(state, *values):
    transaction = Transaction()
    transaction.add(state, Packed.of((b"key", json.dumps(value).encode()) for value in values))
    return transaction


async def test_librdkafka_reads_a_transaction_of_many_batches_and_small_ones_back_to_back(deployment, client, state):
    writer, values = TransactionWriter(client), [os.urandom(200).hex() for _ in range(6000)]
    assert await writer.commit(holding(state, *values)) == {state: 0}
    for number in range(50):
        assert await writer.commit(holding(state, number)) == {state: 6001 + 2 * number}
    assert read_back(deployment, 6050) == [*values, *range(50)]


async def test_sequence_numbers_wrap_as_kafkas_do(deployment, client, state):
    writer = TransactionWriter(client)
    # A broker lets a producer that it does not know start anywhere.
    writer._sequences[state] = 2**31 - 3
    for number in range(3):
        await writer.commit(holding(state, number, number))
    assert read_back(deployment, 6) == [0, 0, 1, 1, 2, 2]


async def test_a_refused_batch_fails_its_transaction_and_every_later_one(deployment, brokers, client, state):
    brokers.create("results", {"max.message.bytes": "1000"})
    writer, transaction = TransactionWriter(client), holding(state, "refused")
    transaction.add(TopicPartition(deployment.prefix + "results", 0), Packed.of([(b"key", os.urandom(2000))]))
    with pytest.raises(errors.MessageSizeTooLargeError):
        await writer.commit(transaction)
    with pytest.raises(errors.IllegalStateError):
        await writer.commit(Transaction())
    brokers.leave_open("lane-0", "state", [(b"key", b'"next"')]).commit_transaction()
    assert read_back(deployment, 1) == ["next"]


async def test_a_transaction_that_runs_out_of_time_says_what_the_brokers_last_refused(deployment, client, monkeypatch):
    await client.coordinator()
    monkeypatch.setattr("marginstream.kafka.protocol.transactions.TRANSACTION_TIMEOUT_S", 2)
    with pytest.raises(TimeoutError, match=f"UnknownTopicOrPartitionError for {deployment.prefix}absent"):
        await TransactionWriter(client).commit(holding(TopicPartition(deployment.prefix + "absent", 0), 1))


async def test_a_transaction_that_is_begun_ahead_holds_up_no_reader(deployment, client, state):
    writer = TransactionWriter(client)
    await writer.begin([state])
    deployment.send(b'"meanwhile"', topic="state")
    assert read_back(deployment, 1) == ["meanwhile"]
    await writer.commit(Transaction())
    await writer.commit(holding(state, "after"))
    assert read_back(deployment, 2) == ["meanwhile", "after"]


@pytest.mark.parametrize("api", list(Api))
async def test_when_an_answer_is_lost_only_the_commit_is_not_sent_again(deployment, client, state, monkeypatch, api):
    send, asked = client.send, []

    async def losing(node, what, *body):
        answer = await send(node, what, *body)
        asked.append(what)
        if what is api and asked.count(api) == 1:
            raise errors.KafkaConnectionError
        return answer

    monkeypatch.setattr(client, "send", losing)
    with pytest.raises(errors.KafkaConnectionError) if api is Api.END_TRANSACTION else contextlib.nullcontext():
        await TransactionWriter(client).commit(holding(state, "once"))
    assert [record.value for record in await read(client, state, 0, 2)] == [b'"once"']
    assert (asked.count(api) == 1) == (api is Api.END_TRANSACTION)
