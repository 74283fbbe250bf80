"""A restore from a state topic as real brokers leave it."""

import asyncio
import itertools
import json

from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import PartitionRecords

from marginstream.kafka.consumer import read_all
from marginstream.state.checkpoints import Checkpointer
from tests.support.brokers import assert_counted_once, stays
from tests.support.changes import trade
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until

COMPACT_AT_ONCE = {"segment.ms": "200", "delete.retention.ms": "200", "min.cleanable.dirty.ratio": "0.001"}


def state_keys(deployment):
    async def read():
        cluster = cluster_of(deployment)
        async with cluster.consumer(fetch_max_wait_ms=20) as consumer:
            place = TopicPartition(cluster.state, 0)
            return {record.key async for records in read_all(consumer, place) for record in records}

    return asyncio.run(read())


def test_a_compacted_topic_with_an_emptied_control_batch(deployment, brokers, serve, monkeypatch):
    """Compaction empties the marker of a producer that was fenced and never wrote again. aiokafka stops at it."""
    emptied, is_abort = [], PartitionRecords._contains_abort_marker

    def noting(records, batch):
        markers = list(batch)
        emptied.append(not markers)
        return is_abort(records, iter(markers))

    monkeypatch.setattr(PartitionRecords, "_contains_abort_marker", noting)
    monkeypatch.setattr(Checkpointer, "entries_max", 3)
    worker = serve()
    stray = brokers.leave_open("stray", "state", [(b"a0", b"never committed")])
    brokers.fence("stray")
    del stray
    brokers.alter("state", COMPACT_AT_ONCE)
    deployment.send(trade("early", "N2", 1, account="B"))
    numbers = itertools.count(1)

    def compacted():
        number = next(numbers)
        deployment.send(trade(f"T-{number}", "N2", 1))
        deployment.until_result(requirement=100 * number)
        keys = state_keys(deployment)
        return any(emptied) and b"a0" in keys and not keys & {b"j1", b"j2", b"j3"} and number

    count = wait_until(compacted, "compaction")
    worker.stop()
    brokers.alter("state", {"delete.retention.ms": "600000"})
    serve()
    emptied.clear()
    state_keys(deployment)
    assert any(emptied)
    deployment.send(trade("T-1", "N2", 1), trade("last", "N2", 1), trade("last", "N2", 1, account="B"))
    assert deployment.until_result(change_id="last")["requirement"] == 100 * (count + 1)
    assert deployment.until_result("B", change_id="last")["requirement"] == 200


def test_a_topic_that_ends_in_a_marker_an_aborted_transaction_or_an_open_one(deployment, brokers, serve):
    wreckage = [(b"j1", None), (b"j2", None), (b"j99", b"\x7fnever committed")]
    endings = [
        lambda: None,
        lambda: brokers.leave_open("lane-0", "state", wreckage).abort_transaction(),
        lambda: brokers.leave_open("lane-0", "state", wreckage),
    ]
    worker = serve()
    deployment.send(trade("T-0", "N2", 1))
    deployment.until_result(requirement=100)
    for count, ending in enumerate(endings, 2):
        worker.stop()
        _dead_owner = ending()
        worker = serve()
        deployment.send(trade(f"T-{count}", "N2", 1))
        deployment.until_result(requirement=100 * count)
    assert_counted_once(deployment)


def test_a_parameter_topic_that_ends_in_an_aborted_event(deployment, brokers, serve):
    serve().stop()
    (event,) = wait_until(lambda: deployment.read("parameter-files"))
    brokers.leave_open("other", "parameter-files", [(None, json.dumps(event))]).commit_transaction()
    brokers.leave_open("other", "parameter-files", [(None, json.dumps(event))]).abort_transaction()
    assert serve().metric("parameters_offset") == 1


def test_a_restore_waits_for_commits_that_an_open_transaction_hides(deployment, brokers, serve, start_worker):
    """Meanwhile the group rebalances and no change is taken, neither of which a restore in its listener allows."""
    worker = serve()
    stray = brokers.leave_open("stray", "state", [(b"stray", None)])
    deployment.send(trade("T-1", "N2", 1))
    deployment.until_result(requirement=100)
    worker.stop()
    deployment.send(trade("T-2", "N2", 1))
    end = brokers.end("state")
    first = start_worker()
    wait_until(lambda: brokers.end("state") > end)
    second = start_worker()
    wait_until(lambda: second.metric("rebalances_total") and first.metric("rebalances_total") > 1)
    stays(lambda: not first.partitions() | second.partitions() and len(deployment.read("results")) == 1)
    stray.abort_transaction()
    deployment.until_result(requirement=200)
    assert_counted_once(deployment)
