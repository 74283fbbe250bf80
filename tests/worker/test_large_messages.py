"""Messages far past the limit, which compression has let onto a topic, as every reader meets them."""

import asyncio
import json
from dataclasses import replace

from confluent_kafka import Producer

from marginstream.admin.repartition.topics import Move, copy_books, copy_input
from marginstream.kafka.publisher import sent_events
from tests.support.changes import key_of, trade
from tests.support.in_process import command
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until
from tests.support.workers import Deployment

HUGE = b" " * 20_000_000


def send_in_one_batch(deployment, topic, *pairs):
    sizes = {"message.max.bytes": 10**8, "batch.size": 10**8, "linger.ms": 1000}
    producer = Producer({**deployment.config, **sizes, "compression.type": "zstd"})
    producer.list_topics(deployment.prefix + topic, 60)
    for key, value in pairs:
        producer.produce(deployment.prefix + topic, value, key, partition=0)
    assert producer.flush(60) == 0


def send_between_trades(deployment, first_id, last_id):
    first, last = trade(first_id, "N1", 1), trade(last_id, "N1", 1)
    pairs = (key_of(first), json.dumps(first)), (key_of(first), HUGE), (key_of(last), json.dumps(last))
    send_in_one_batch(deployment, "position-changes", *pairs)


def rejects(deployment, count):
    wait_until(lambda: len(deployment.read("rejects")) >= count)
    return sorted((one["topic"].rpartition(".")[2], one["reason"]) for one in deployment.read("rejects"))


def test_it_is_refused_against_its_account_and_the_next_trade_counts(deployment, serve, start_worker, tmp_path):
    worker = serve()
    send_in_one_batch(deployment, "parameter-files", (None, HUGE))
    send_between_trades(deployment, "T-1", "T-2")
    result = deployment.until_result(requirement=2000, status="incomplete", offset=2)
    assert rejects(deployment, 2) == [("parameter-files", "too_large"), ("position-changes", "too_large")]
    assert not worker.metric("lane_restarts_total")

    old = cluster_of(deployment)
    assert len(asyncio.run(sent_events(old))) == 1
    (tmp_path / "result.json").write_text(json.dumps(result, default=float))
    assert "too_large" in command("audit", tmp_path / "result.json", *deployment.flags).out

    async def move():
        await copy_books(one, print)
        return sum([count async for count in copy_input(one, for_ever=False)])

    worker.stop()
    send_between_trades(deployment, "T-3", "T-4")
    one = Move(old, replace(old, prefix=old.prefix + "new."), 1)
    assert asyncio.run(move()) == 3
    with Deployment(deployment.bootstrap, one.new.prefix, tmp_path) as new:
        start_worker(cluster=one.new)
        new.until_result(requirement=4000, status="incomplete")
        assert rejects(new, 1) == [("position-changes", "too_large")]
