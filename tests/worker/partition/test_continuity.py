"""Topics that are deleted, or deleted and made again. N1 costs 1,000 a lot."""

import asyncio
import re

import pytest

from marginstream.admin.repartition.topics import Move, copy_books
from marginstream.kafka.errors import FatalError
from tests.support.brokers import Brokers, stays
from tests.support.changes import trade
from tests.support.threads import WorkerThread, cluster_of
from tests.support.waiting import wait_until
from tests.support.workers import Deployment, Reader

START_AGAIN = "new --topic-prefix"


def lots(*ids):
    return [trade(trade_id, "N1", 1) for trade_id in ids]


@pytest.fixture
def running(deployment, serve, monkeypatch):
    """A worker that has read two trades of one lot."""
    monkeypatch.setattr("marginstream.worker.service.TOPIC_CHECK_INTERVAL_S", 0.1)
    monkeypatch.setattr("marginstream.kafka.topics.RECHECK_AFTER_S", 0.1)
    monkeypatch.setattr("marginstream.worker.group.membership.STOP_TIMEOUT_S", 1)
    worker = serve()
    deployment.send(*lots("T-1", "T-2"))
    deployment.until_result(requirement=2000)
    return worker


@pytest.fixture
def send_anew(deployment):
    """With a new producer, since one that knew the old topic may wait long before it looks again."""

    def send(*changes):
        with Deployment(deployment.bootstrap, deployment.prefix, deployment.folder) as fresh:
            fresh.send(*changes)

    return send


def results_anew(deployment, count):
    reader = Reader(deployment.config, deployment.prefix + "results", 1)
    deployment.callback(reader.consumer.close)
    wait_until(lambda: len(reader.read()) >= count)
    return sorted((one["account"], one["status"], one["requirement"]) for one in reader.messages)


def offered_ids(said):
    return frozenset(re.findall(r"--accept-topic-id ([\w-]+)", said))


def test_a_new_input_is_read_only_once_its_id_is_accepted(deployment, brokers, running, start_worker, send_anew):
    brokers.make_again("position-changes")
    # More than had been read, so that the stored offset exists in the new topic too. One is a repeat.
    send_anew(*lots("T-3", "T-2", "T-4", "T-5"))
    assert "position-changes has been deleted" in running.until_fatal_error()
    for _ in range(2):
        said = start_worker().until_fatal_error()
        assert offered_ids(said) == {brokers.topic_id("position-changes")}
    assert deployment.last_results()["A", "IDX"]["requirement"] == 2000

    worker = deployment.start_worker("--accept-topic-id", *offered_ids(said), partitions=1)
    deployment.until_result(requirement=5000, status="complete", offset=3)
    worker.stop()

    # An acceptance that is left in the settings neither reads the topic again nor lets the next accident pass.
    worker = start_worker(accepted_topic_ids=offered_ids(said)).until_ready()
    send_anew(*lots("T-6"))
    wait_until(lambda: worker.metric("changes_total"))
    deployment.until_result(requirement=6000)
    assert worker.metric("changes_total") == 1
    worker.stop()
    brokers.delete("position-changes")
    again = start_worker(accepted_topic_ids=offered_ids(said), partitions=4).until_fatal_error()
    assert offered_ids(again) == {brokers.topic_id("position-changes")} != offered_ids(said)


def test_state_without_ids_is_not_adopted_by_a_new_input(
    deployment, brokers, serve, start_worker, send_anew, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("marginstream.worker.partition.continuity.adopt_topics", lambda checkpoint, *_, **__: checkpoint)
        worker = serve()
        deployment.send(*lots("T-1", "T-2", "T-3"))
        deployment.until_result(requirement=3000)
        worker.stop()
    brokers.make_again("position-changes")
    # First the stored offset lies past the end, and then other changes have taken the offsets.
    for changes in (lots("T-4"), lots("T-5", "T-6", "T-7")):
        send_anew(*changes)
        assert "read at offset 2 of" in start_worker().until_fatal_error()
    assert deployment.last_results()["A", "IDX"]["requirement"] == 3000


def test_state_that_is_deleted_under_a_running_worker(deployment, brokers, running, start_worker):
    published = len(deployment.read("results"))
    brokers.delete("state")
    assert "state has been deleted" in running.until_fatal_error()
    for _ in range(2):
        said = start_worker().until_fatal_error()
        assert "state is empty, though this partition has had books" in said
        assert START_AGAIN in said
    assert len(deployment.read("results")) == published


def test_state_and_results_that_are_deleted_together(brokers, running, start_worker):
    wait_until(lambda: brokers.group_offset() == 2)
    running.stop()
    brokers.delete("state", "results")
    assert "has had books" in start_worker().until_fatal_error()
    assert brokers.end("results") == 0


def test_deleting_every_topic_is_a_fresh_start(deployment, brokers, running, start_worker, send_anew, market):
    wait_until(lambda: brokers.group_offset() == 2)
    running.stop()
    brokers.delete("position-changes", "state", "results", "parameter-files", "rejects", "alerts")
    worker = start_worker().until_ready()
    send_anew(*lots("T-1"))
    wait_until(lambda: worker.metric("changes_total") == 1)


def test_moved_state_that_is_deleted_before_any_worker_has_run(deployment, running, tmp_path):
    running.stop()
    with Deployment(deployment.bootstrap, deployment.prefix + "new.", tmp_path) as new:
        asyncio.run(copy_books(Move(cluster_of(deployment), cluster_of(new), 2), print))
        Brokers(new).delete("state")
        new.callback((worker := WorkerThread(cluster_of(new), partitions=2)).stop)
        assert "has had books" in worker.until_fatal_error()


@pytest.mark.parametrize(("topic", "said"), [("state", "holds no books"), ("position-changes", "--accept-topic-id")])
def test_repartition_stops_where_a_worker_would(deployment, brokers, running, send_anew, topic, said):
    running.stop()
    brokers.make_again(topic)
    send_anew(*lots("T-3", "T-4", "T-5"))
    old = cluster_of(deployment)
    with pytest.raises(FatalError, match=said):
        asyncio.run(copy_books(Move(old, type(old)(old.bootstrap, old.prefix + "new."), 2), print))


def test_results_are_made_again_and_refilled(deployment, brokers, running, start_worker):
    deployment.send(trade("B-1", "N1", 3, account="B"), trade("C-1", "UNLISTED", 1, account="C"))
    deployment.until_result("C", "UNRESOLVED")
    brokers.delete("results", "rejects", "alerts")
    assert "has been deleted" in running.until_fatal_error()
    assert "results does not exist" in start_worker(create_topics=False).until_fatal_error()
    brokers.create("results", {})
    assert "made again without compaction" in start_worker().until_fatal_error()
    brokers.delete("results")
    start_worker().until_ready()
    assert brokers.settings("results")["cleanup.policy"] == "compact"
    assert results_anew(deployment, 3) == [("A", "complete", 2000), ("B", "complete", 3000), ("C", "incomplete", None)]


def test_new_parameter_files_are_used_only_once_their_id_is_accepted(
    deployment, brokers, running, start_worker, market, tmp_path
):
    # The partition last used offset 1, which the new topic does not reach.
    deployment.publish(market)
    deployment.until_result(parameters_offset=1)
    brokers.delete("parameter-files")
    assert "parameter-files has been" in running.until_fatal_error()
    said = start_worker().until_fatal_error()
    assert offered_ids(said) == {brokers.topic_id("parameter-files")}
    worker = start_worker(accepted_topic_ids=offered_ids(said))
    wait_until(lambda: "waiting for the parameters" in worker.get("/readyz")[1])
    stays(lambda: not worker.ready(), 0.5)
    with Deployment(deployment.bootstrap, deployment.prefix, tmp_path) as fresh:
        fresh.publish(market)
    deployment.until_result(requirement=2000, parameters_offset=0)
