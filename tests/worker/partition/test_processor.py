"""Batches that are cut short or held up, changes that cannot be judged where they are sent, and memory."""

import gc
import weakref
from datetime import UTC, datetime, timedelta

import pytest

from marginstream.kafka.partitioner import partition_of
from marginstream.worker.partition.processor import PartitionProcessor
from tests.support.changes import key_of, snapshot, trade
from tests.support.waiting import wait_until


def test_a_batch_that_takes_too_long_is_finished_in_later_transactions(deployment, serve, monkeypatch):
    monkeypatch.setattr("marginstream.worker.partition.processor.TAKE_SECONDS_MAX", -1)
    worker = serve()
    deployment.send(*(snapshot(number, {"N2": number}) for number in range(1, 21)))
    deployment.until_result(requirement=2000, offset=19)
    assert [result["offset"] for result in deployment.read("results")] == list(range(20))
    wait_until(lambda: worker.metric("changes_total") == 20)


def test_forwarding_does_not_make_an_early_snapshot_valid(deployment, serve, monkeypatch):
    # As if the worker had been down for a day, and the copy would arrive long after the stamp.
    monkeypatch.setattr("marginstream.worker.partition.processor._COPY_ARRIVES_WITHIN_S", 86_400)
    serve(partitions=2)
    early = snapshot((datetime.now(UTC) + timedelta(hours=1)).isoformat(), [])
    wrong = 1 - partition_of(key_of(early), 2)
    deployment.send(trade("T-1", "N1", 1))
    deployment.send(early, partition=wrong)
    deployment.until_result(requirement=1000, status="incomplete")
    wait_until(lambda: len(deployment.read("rejects")) == 2)
    assert {(one["partition"], one["reason"]) for one in deployment.read("rejects")} == {
        (wrong, "invalid"),
        (1 - wrong, "malformed"),
    }


def test_changes_behind_an_open_transaction_count_as_waiting(deployment, brokers, serve):
    worker = serve()
    stuck = brokers.leave_open("other", "position-changes", [(None, b"{}")])
    deployment.send(trade("T-1", "N1", 1))
    wait_until(lambda: worker.metric("oldest_unprocessed_change_age_seconds") > 0.5)
    stuck.abort_transaction()
    deployment.until_result(requirement=1000)
    wait_until(lambda: worker.metric("oldest_unprocessed_change_age_seconds") == 0)


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


def test_a_batch_with_a_reject_is_freed_without_the_collector(deployment, serve, monkeypatch, no_collector):
    batches, step = [], PartitionProcessor.step

    def noted(processor, records, next_offset):
        if len(records):
            batches.append(weakref.ref(records.data))
        return step(processor, records, next_offset)

    monkeypatch.setattr(PartitionProcessor, "step", noted)
    serve()
    deployment.send(b"not JSON")
    wait_until(lambda: deployment.read("rejects"))
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    wait_until(lambda: batches[0]() is None, timeout=10)


def test_a_worker_now_and_then_frees_the_cycles_that_nothing_else_would(serve, monkeypatch, no_collector):
    class Cycle:
        def __init__(self):
            self.itself = self

    monkeypatch.setattr("marginstream.worker.service.FULL_COLLECTION_INTERVAL_S", 1)
    serve()
    cycle = weakref.ref(Cycle())
    wait_until(lambda: cycle() is None, timeout=30)
