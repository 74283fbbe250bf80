"""Where going on could publish a wrong margin, a worker stops and says what to do."""

import pytest

from marginstream.state.records import FORMAT
from tests.support.changes import trade
from tests.support.waiting import wait_until

START_AGAIN = "new --topic-prefix"


@pytest.fixture
def running(deployment, serve, monkeypatch):
    """A worker that has one trade in its state."""
    monkeypatch.setattr("marginstream.worker.service.TOPIC_CHECK_INTERVAL_S", 0.2)
    worker = serve()
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    return worker


def test_input_deleted_before_it_was_read(deployment, brokers, running, start_worker):
    running.stop()
    deployment.send(trade("T-2", "N1", 1), trade("T-3", "N1", 1))
    brokers.delete_before("position-changes", 2)
    said = start_worker().until_fatal_error()
    assert "offset 1 of" in said
    assert "deleted before they were read" in said
    assert START_AGAIN in said
    assert len(deployment.read("results")) == 1


def test_input_deleted_after_it_was_read_is_no_loss_nor_are_its_markers(deployment, brokers, running, serve):
    brokers.leave_open("other", "position-changes", [(None, b"{}")]).abort_transaction()
    wait_until(lambda: brokers.group_offset() == 3)
    running.stop()
    brokers.delete_before("position-changes", 3)
    serve()
    deployment.send(trade("T-2", "N1", 1))
    deployment.until_result(requirement=2000)


def test_partitions_added_to_the_input(brokers, running, start_worker):
    brokers.enlarge("position-changes", 2)
    for said in (running.until_fatal_error(), start_worker().until_fatal_error()):
        assert "partitions" in said
        assert START_AGAIN in said


def test_every_topic_enlarged_between_runs(deployment, brokers, running, start_worker):
    running.stop()
    for topic in ("position-changes", "state", "results"):
        brokers.enlarge(topic, 2)
    end = brokers.end("state")
    said = start_worker(partitions=2).until_fatal_error()
    assert "written for 1 partitions, and the topics now have 2" in said
    assert START_AGAIN in said
    # No task was started. The new partition's has no state to warn it, and would have begun from nothing.
    assert brokers.end("state") == end


@pytest.mark.parametrize(
    ("topic", "setting", "wrong", "right"),
    [
        ("state", "cleanup.policy", "compact,delete", "compact"),
        ("position-changes", "cleanup.policy", "compact", "delete"),
        ("rejects", "cleanup.policy", "compact", "delete"),
        ("parameter-files", "retention.ms", "86400000", "-1"),
    ],
)
def test_a_topic_with_a_wrong_setting(prefix, brokers, running, start_worker, topic, setting, wrong, right):
    brokers.alter(topic, {setting: wrong})
    for said in (running.until_fatal_error(), start_worker().until_fatal_error()):
        assert f"{prefix}{topic} has {setting}={wrong}" in said
        assert f"--add-config {setting}={right}" in said


def test_a_state_record_of_a_newer_format(deployment, running, start_worker):
    running.stop()
    deployment.send(bytes([FORMAT + 1]) + bytes(32), topic="state", key=b"j2")
    deployment.send(trade("T-2", "N1", 1))
    said = start_worker().until_fatal_error()
    assert f"holds format {FORMAT + 1}" in said
    assert "Run the release that wrote it" in said
    assert len(deployment.read("results")) == 1


def test_a_missing_topic_that_may_not_be_created(prefix, start_worker):
    assert f"{prefix}position-changes does not exist" in start_worker(create_topics=False).until_fatal_error()
