"""The traps in aiokafka's producer and in its defaults. Each test fails without the guard that it names."""

import asyncio
import json
import os
import signal

import pytest
from aiokafka.errors import MessageSizeTooLargeError
from aiokafka.producer import sender

from marginstream.kafka.batch_sender import BatchSender
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.protocol.transactions import TransactionWriter
from marginstream.local_kafka import Broker
from tests.support.brokers import assert_counted_once, stays
from tests.support.changes import collateral, key_of, trade
from tests.support.in_process import command
from tests.support.threads import cluster_of, logged
from tests.support.waiting import wait_until
from tests.support.workers import Deployment


def lot(number, **fields):
    return trade(f"T-{number}", "N2", 1, **fields)


def keyed(change):
    return key_of(change), json.dumps(change)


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


async def test_a_transaction_that_is_told_to_wait_waits_a_millisecond(deployment, brokers, monkeypatch):
    cluster, waits, handle = cluster_of(deployment), set(), sender.AddPartitionsToTxnHandler.handle_response

    def noting(handler, answer):
        wait = handle(handler, answer)
        if answer.errors[0][1][0][1] == sender.ConcurrentTransactions.errno:
            waits.add(wait)
        return wait

    monkeypatch.setattr(sender.AddPartitionsToTxnHandler, "handle_response", noting)
    brokers.create("state", {})
    async with cluster.producer(cluster.transactional_id(0)) as producer:
        while not waits:
            batches = BatchSender(producer)
            batches.add(cluster.state, 0, [(b"key", b"1")])
            await batches.commit()
    assert waits == {0.001}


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


def test_publish_places_accounts_as_javas_partitioner_does(deployment, tmp_path):
    trades = [lot(1, account="A" * (number % 9) + f"口{number}") for number in range(100)]
    (tmp_path / "changes.jsonl").write_text("".join(json.dumps(one) + "\n" for one in trades))
    command("publish", "positions", tmp_path / "changes.jsonl", "--partitions", 5, *deployment.flags)
    deployment.send(*trades)
    wait_until(lambda: len(deployment.read("position-changes")) == 200)
    places = {(record.key(), record.partition()) for record in deployment.reader("position-changes").records}
    assert len(places) == 100
    assert {partition for _, partition in places} == set(range(5))


def test_with_the_broker_dead_a_transaction_fails_and_sigterm_ends_a_worker(tmp_path, prefix, market):
    with Broker(tmp_path / "kafka") as broker, Deployment(broker.address, prefix, tmp_path) as deployment:
        worker = deployment.start_worker().until_ready()
        deployment.publish(market)
        deployment.send(lot(0))
        deployment.until_result(requirement=100)
        cluster = cluster_of(deployment)

        async def commit():
            async with cluster.producer(prefix + "other") as producer:
                # A backlog, so that the tasks too are in mid-transaction.
                deployment.send(*(lot(number, account=f"A{number}") for number in range(20_000)))
                broker.kill()
                worker.process.send_signal(signal.SIGTERM)
                batches = BatchSender(producer)
                batches.add(cluster.results, 0, [(b"key", b"1")])
                with pytest.raises(TimeoutError):
                    await batches.commit()

        asyncio.run(commit())
        assert worker.process.wait(60) == 0
        assert worker.logs()[-1]["message"] == "stopped"
        assert "Is Kafka there?" in command("tail", *deployment.flags, status=1).err
