"""The fetcher on real Kafka, with librdkafka at the other end."""

import asyncio
import json

import pytest
from aiokafka import errors
from confluent_kafka import Producer

from tests.kafka.protocol.records import read, read_back
from tests.support.threads import logged
from tests.support.waiting import wait_until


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
