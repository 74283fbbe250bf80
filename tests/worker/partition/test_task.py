"""A partition's task counts each change once, whatever other owners, producers and the group's offsets do."""

import asyncio
import json

import pytest

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.protocol.transactions import TransactionWriter
from tests.support.brokers import assert_counted_once, stays
from tests.support.changes import collateral, key_of, trade
from tests.support.in_process import command
from tests.support.threads import logged
from tests.support.waiting import wait_until


def lot(number, **fields):
    return trade(f"T-{number}", "N2", 1, **fields)


def keyed(change):
    return key_of(change), json.dumps(change)


def test_two_workers_that_both_believe_they_own_a_partition_count_each_trade_once(deployment, serve):
    class Zombie(Cluster):
        group = deployment.prefix + "cut-off"

    workers = [serve(), serve(cluster=Zombie(deployment.bootstrap, deployment.prefix))]
    for number in range(1, 6):
        deployment.send(lot(number))
        deployment.until_result(requirement=100 * number)
    wait_until(lambda: sum(worker.metric("lane_restarts_total") for worker in workers), timeout=30)
    assert_counted_once(deployment)


@pytest.mark.parametrize("offset", [0, 3])
def test_the_groups_offsets_are_not_trusted(deployment, brokers, serve, offset):
    worker = serve()
    deployment.send(lot(1))
    deployment.until_result(requirement=100)
    worker.stop()
    deployment.send(lot(2), lot(3))
    brokers.reset_group(offset)
    worker = serve()
    deployment.until_result(requirement=300)
    assert wait_until(lambda: worker.metric("changes_total")) == 2


@pytest.mark.parametrize("step", ["_add_partitions", "_produce", "_end_transaction"])
def test_a_task_starts_again_wherever_it_learns_that_it_is_fenced(
    deployment, brokers, serve, monkeypatch, caplog, step
):
    serve()
    deployment.send(lot(1))
    deployment.until_result(requirement=100)
    real = getattr(TransactionWriter, step)

    async def fenced_first(*arguments):
        monkeypatch.setattr(TransactionWriter, step, real)
        await asyncio.to_thread(brokers.fence, "lane-0")
        return await real(*arguments)

    monkeypatch.setattr(TransactionWriter, step, fenced_first)
    deployment.send(lot(2))
    deployment.until_result(requirement=200)
    assert "ProducerFenced" in wait_until(lambda: logged(caplog, "lane restarts"))[0].error
    assert_counted_once(deployment)


def test_what_was_aborted_is_never_read_and_what_came_before_the_worker_is(deployment, brokers, serve):
    serve().stop()
    deployment.send(lot(1))
    brokers.leave_open("other", "position-changes", [keyed(trade("T-2", "N1", 5))]).abort_transaction()
    brokers.leave_open("other", "results", [(b"key", b'"aborted"')]).abort_transaction()
    deployment.send(lot(3))
    serve()
    assert deployment.until_result(change_id="T-3")["requirement"] == 200
    shown = command("tail", "--no-follow", *deployment.flags).out
    assert "T-3" in shown
    assert "aborted" not in shown


def test_one_transactional_trade_and_then_silence_is_no_lag(deployment, brokers, serve):
    worker = serve()
    changes = [keyed(collateral(1, 10**6)), keyed(lot(1))]
    brokers.leave_open("other", "position-changes", changes).commit_transaction()
    deployment.until_result(requirement=100)
    # The marker is at offset 2.
    wait_until(lambda: brokers.group_offset() == brokers.end("position-changes") == 3)
    transactions = worker.metric("transactions_total")
    ages = [sample.value for sample in worker.samples() if "unprocessed_change_age" in sample.name]
    assert ages == [0]
    stays(lambda: worker.metric("transactions_total") == transactions)
    assert worker.get("/healthz")[0] == 200
    assert deployment.read("alerts") == []
