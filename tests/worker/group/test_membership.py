"""Workers come and go."""

import itertools
import time

from marginstream.kafka.cluster import Cluster
from tests.support.brokers import assert_counted_once
from tests.support.changes import trade
from tests.support.threads import logged
from tests.support.waiting import wait_until

ACCOUNTS = [f"A{number}" for number in range(12)]


def trade_all(deployment, count):
    deployment.send(*(trade(f"T-{count}", "N2", 1, account=account) for account in ACCOUNTS))


def until_all_hold(deployment, count):
    for account in ACCOUNTS:
        deployment.until_result(account, requirement=100 * count)


def test_four_workers_started_a_second_apart_take_a_partition_each(deployment, serve, start_worker):
    workers, counts = [serve(partitions=4)], itertools.count(1)
    for _ in range(3):
        for _ in range(5):
            trade_all(deployment, next(counts))
            time.sleep(0.2)
        workers.append(start_worker(partitions=4))
    wait_until(lambda: sorted(sorted(worker.partitions()) for worker in workers) == [[0], [1], [2], [3]])
    trade_all(deployment, count := next(counts))
    until_all_hold(deployment, count)
    assert all(worker.ready() for worker in workers)
    assert_counted_once(deployment)


def test_workers_started_together_agree_on_the_topics(start_worker):
    workers = [start_worker(partitions=count) for count in (2, 3, 4)]
    assert len({worker.until_ready().metric("partitions") for worker in workers}) == 1


def test_a_rebalance_restores_only_the_partitions_that_move(deployment, serve, caplog):
    """aiokafka revokes every partition at each one."""
    first = serve(partitions=2)
    second = serve(partitions=2)
    trade_all(deployment, 1)
    until_all_hold(deployment, 1)
    (kept,), (moved,) = first.partitions(), second.partitions()
    assert sorted(record.partition for record in logged(caplog, "restored")) == sorted([kept, moved, moved])


def test_a_partition_that_is_taken_over_does_not_wait_for_an_idle_ones_fetch(deployment, serve):
    """It would in a shared consumer, whose `resume` takes effect only with the next fetch."""

    class Patient(Cluster):
        def consumer(self, **options):
            return super().consumer(**{"fetch_max_wait_ms": 200_000, "request_timeout_ms": 250_000, **options})

    cluster = Patient(deployment.bootstrap, deployment.prefix)
    first, second = serve(cluster=cluster, partitions=2), serve(cluster=cluster, partitions=2)
    (moved,) = second.partitions()
    second.stop()
    wait_until(lambda: len(first.partitions()) == 2)
    deployment.send(b"{", partition=moved)
    assert wait_until(lambda: deployment.read("rejects"))[0]["partition"] == moved


def test_a_restart_under_an_instance_id_causes_no_rebalance(deployment, serve):
    settings = {"partitions": 2, "session_timeout_s": 200}
    # Either may be the group's leader, which the broker treats apart.
    workers = {name: serve(instance_id=name, **settings) for name in ("one", "two")}
    for count, (name, other) in enumerate([("two", "one"), ("one", "two")], 1):
        partitions, rebalances = workers[name].partitions(), workers[other].metric("rebalances_total")
        workers[name].stop()
        trade_all(deployment, count)
        workers[name] = serve(instance_id=name, **settings)
        until_all_hold(deployment, count)
        assert workers[name].partitions() == partitions
        assert workers[other].metric("rebalances_total") == rebalances
    assert_counted_once(deployment)


def test_of_two_workers_with_one_instance_id_one_stops(serve, start_worker):
    workers = [serve(instance_id="one"), start_worker(instance_id="one")]
    (stopped,) = wait_until(lambda: [worker for worker in workers if worker.error])
    assert "Give each its own --instance-id" in stopped.until_fatal_error()
    workers.remove(stopped)
    workers[0].until_ready()


def test_a_session_timeout_that_the_brokers_refuse_is_named(start_worker):
    assert "--session-timeout-seconds" in start_worker(session_timeout_s=10_000).until_fatal_error()
