"""The fetcher and the transaction writer on real Kafka, with librdkafka at the other end."""

import asyncio
import contextlib
import json
import os

import pytest
from aiokafka import TopicPartition, errors
from confluent_kafka import Producer

from marginstream.kafka.compacted import read_latest
from marginstream.kafka.protocol.fetcher import Fetcher
from marginstream.kafka.protocol.network_client import Api, NetworkClient
from marginstream.kafka.protocol.transactions import Transaction, TransactionWriter
from marginstream.native.packed import Packed
from tests.support.threads import cluster_of, logged
from tests.support.waiting import wait_until


@pytest.fixture
def state(deployment, brokers):
    brokers.create("state", {"message.timestamp.type": "LogAppendTime"})
    return TopicPartition(deployment.prefix + "state", 0)


@pytest.fixture
async def client(deployment, brokers, state):
    cluster = cluster_of(deployment)
    async with cluster.producer(cluster.transactional_id(0)) as producer:
        yield NetworkClient(producer, {state.topic: brokers.topic_id("state")})


def holding(state, *values):
    transaction = Transaction()
    transaction.add(state, Packed.of((b"key", json.dumps(value).encode()) for value in values))
    return transaction


def read_back(deployment, count):
    wait_until(lambda: len(deployment.read("state")) >= count)
    return deployment.read("state")


async def read(client, state, position, end):
    fetcher, found = Fetcher(client, state, 2000), []
    while position < end:
        records, position = (await fetcher.fetch(position)).unpack(2**30)
        found += records
    return found


async def test_it_reads_what_librdkafka_reads(deployment, brokers, client, state):
    for codec in ("none", "gzip", "snappy", "lz4", "zstd"):
        producer = Producer({**deployment.config, "compression.type": codec, "linger.ms": 1000})
        for number in range(50):
            key, headers = [None, b"", b"key"][number % 3], {"trace": b"1"} if number % 2 else None
            producer.produce(state.topic, json.dumps(codec * number), key, timestamp=number + 1, headers=headers)
        assert producer.flush(60) == 0
    aborting = brokers.leave_open("one", "state", [(b"key", b'"aborted"')])
    committing = brokers.leave_open("other", "state", [(b"key", b'"committed"')])
    aborting.abort_transaction()
    committing.commit_transaction()
    read_back(deployment, 251)
    expected = [(r.key(), r.value(), r.offset(), r.timestamp()[1]) for r in deployment.reader("state").records]
    assert await read(client, state, 0, 254) == expected
    assert await read(client, state, 175, 254) == expected[175:]
    with pytest.raises(errors.OffsetOutOfRangeError):
        await read(client, state, 255, 256)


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


async def test_a_topic_that_has_taken_anothers_name_is_never_read(
    deployment, brokers, client, state, monkeypatch, caplog
):
    monkeypatch.setattr("marginstream.kafka.protocol.fetcher.WARNING_INTERVAL_S", 0)
    brokers.make_again("state")
    deployment.send(b"1", topic="state")
    reading = asyncio.create_task(read(client, state, 0, 1))
    # 100 is UNKNOWN_TOPIC_ID.
    await asyncio.to_thread(wait_until, lambda: "Kafka's error 100" in [one.error for one in logged(caplog, "fetches")])
    assert reading.cancel()


async def test_a_fetch_that_is_cancelled_leaves_no_answer_for_the_next(deployment, client, state):
    deployment.send(b"1", topic="state")
    await read(client, state, 0, 1)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(read(client, state, 1, 2), 0.05)
    assert [record.value for record in await read(client, state, 0, 1)] == [b"1"]


async def test_the_state_is_read_from_where_the_topic_starts_up_to_the_mark(
    deployment, brokers, client, state, monkeypatch
):
    monkeypatch.setattr("marginstream.kafka.compacted.FETCH_BYTES", 1)
    for key, value in [(b"gone", b"0"), (b"a", b"1"), (b"b", b"2"), (b"a", b"3"), (b"mark", None), (b"b", b"late")]:
        deployment.send(value, topic="state", key=key)
    brokers.delete_before("state", 1)
    latest = await read_latest(client, state, 4, lambda: None)
    assert list(latest.items()) == [(b"b", b"2"), (b"a", b"3")]
    with pytest.raises(TimeoutError, match=r"delete\.retention\.ms"):
        await read_latest(client, state, 0, lambda: None)
