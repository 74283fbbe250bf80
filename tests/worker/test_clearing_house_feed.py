"""A set that cuts margins, before workers and a desk that start at different times. N1 costs 1,000 a lot at first."""

import shutil

import msgspec
import pytest

from marginstream.kafka.publisher import ensure_topic
from marginstream.parameters import Loader
from marginstream.worker.clearing_house_feed import LOADS_MAX
from tests.state.record import recorded
from tests.support.brokers import Brokers
from tests.support.changes import trade
from tests.support.desks import start_desk
from tests.support.in_process import command
from tests.support.markets import FUTURES, Future, write_market
from tests.support.threads import cluster_of, logged
from tests.support.waiting import wait_until
from tests.support.workers import Deployment


@pytest.fixture
def priced(tmp_path):
    return lambda risk: write_market(tmp_path / str(risk), {**FUTURES, "N1": Future(risk)})


def verdict(worker):
    """The offset of the event in force, and whether a set is held."""
    return worker.metric("parameters_offset"), worker.metric("parameters_held")


def rejected(deployment, count):
    wait_until(lambda: len(deployment.read("rejects")) >= count, f"{count} rejects")
    return [reject["offset"] for reject in deployment.read("rejects")]


def test_a_set_is_held_until_it_is_released(deployment, serve, start_worker, market, priced, caplog):
    worker = serve(partitions=2)
    deployment.send(trade("T-1", "N1", 3))
    good = deployment.until_result(requirement=3000)["parameters"]
    low = deployment.publish(priced(10))
    assert rejected(deployment, 1) == [1]
    said = (
        f"version {low} of JSCC is held: it cuts one-lot futures margins by more than half against version {good} "
        f"(N1 (JPY) long from 1,000 to 10). If the set is right, release it with "
        f"`marginstream publish parameters --release {low}`"
    )
    assert deployment.read("rejects")[0]["detail"] == logged(caplog, "parameters held")[0].error == said
    assert verdict(worker) == (0, 1)

    deployment.publish(priced(10))
    assert rejected(deployment, 2) == [1, 2]
    worker.stop()
    worker = start_worker(partitions=2).until_ready()
    assert verdict(worker) == (0, 1)

    desk = start_desk(deployment).until_ready()
    as_of = desk.ask("/v1/status")["as_of"]
    assert {"kind": "parameters_held", "text": said} in as_of["notices"]
    assert [one["parameters"] for one in as_of["versions"]] == [good]
    held = wait_until(lambda: deployment.read("parameter-files")[1:])[0]
    assert desk.ask("/v1/preview", held)["previewed"]["parameters"] == low

    release = ("publish", "parameters", *deployment.flags, "--release")
    assert f"the latest set of JSCC is version {low}" in command(*release, good, status=1).err
    assert {result["requirement"] for result in deployment.read("results")} == {3000}
    command(*release, low)
    result = deployment.until_result(requirement=30, parameters=low, parameters_offset=3)
    assert verdict(worker) == (3, 0)
    assert rejected(deployment, 2) == [1, 2]
    wait_until(lambda: desk.ask("/v1/status")["as_of"]["versions"][0]["parameters"] == low)
    (market.parent / "result.json").write_bytes(msgspec.json.encode(result))
    assert "confirmed" in command("audit", *deployment.flags, market.parent / "result.json").err


def test_a_new_worker_tells_a_rollback_from_a_held_set_sent_again(deployment, serve, start_worker, market, priced):
    worker = serve()
    deployment.send(trade("T-1", "N1", 1))
    deployment.publish(priced(10))
    assert rejected(deployment, 1) == [1]
    deployment.publish(priced(100_000))
    deployment.until_result(requirement=100_000)
    worker.stop()

    deployment.publish(priced(10))
    worker = start_worker().until_ready()
    assert verdict(worker) == (2, 1)
    deployment.publish(market)
    deployment.until_result(requirement=1000, parameters_offset=4)
    assert rejected(deployment, 2) == [1, 3]


def test_the_verdict_outlasts_the_files_of_the_set_in_force(deployment, serve, start_worker, market, priced, caplog):
    worker = serve()
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    worker.stop()
    shutil.rmtree(market)

    deployment.publish(priced(499))
    without_cache = Loader([], None, 0, 3)
    worker = start_worker(without_cache)
    assert "from 1,000 to 499" in wait_until(lambda: logged(caplog, "parameters held"))[0].error
    assert (worker.ready(), worker.metric("parameters_info")) == (False, 0)
    deployment.publish(priced(500))
    deployment.until_result(requirement=500)
    assert [result["requirement"] for result in deployment.read("results")] == [1000, 500]


def test_a_cut_is_held_in_a_topic_that_was_made_again(deployment, serve, start_worker, priced, caplog):
    worker = serve()
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    worker.stop()
    brokers = Brokers(deployment)
    brokers.make_again("parameter-files")

    with Deployment(deployment.bootstrap, deployment.prefix, deployment.folder) as fresh:
        fresh.publish(priced(10))
        worker = start_worker(accepted_topic_ids=frozenset([brokers.topic_id("parameter-files")]))
        assert "from 1,000 to 10" in wait_until(lambda: logged(caplog, "parameters held"))[0].error
        assert (worker.ready(), worker.metric("parameters_info")) == (False, 0)
        fresh.publish(priced(500))
    deployment.until_result(requirement=500)
    assert [result["requirement"] for result in deployment.read("results")] == [1000, 500]


async def test_a_first_start_judges_in_order_and_loads_only_the_latest_events(deployment, start_worker, priced, caplog):
    cluster = cluster_of(deployment)
    await ensure_topic(cluster, cluster.parameter_files)
    # Two cuts of 40% each pass, though together they are more than half.
    for risk in (*[1000] * 30, 600, 360, 100):
        deployment.publish(priced(risk))
    assert verdict(start_worker().until_ready()) == (31, 1)
    assert len({record.offset for record in logged(caplog, "loading parameters")}) == LOADS_MAX


async def test_a_cut_that_was_in_force_before_an_upgrade_stays(deployment, start_worker, market, priced, caplog):
    """The recorded state is of a release that held nothing. It names the event at offset 0, and here at 1."""
    cluster = cluster_of(deployment)
    for topic in (cluster.position_changes, cluster.state, cluster.parameter_files):
        await ensure_topic(cluster, topic, 1)
    input_count, records = recorded(1)
    deployment.send(*[b"already applied"] * input_count)
    deployment.publish(priced(100_000))
    version = deployment.publish(market).encode()
    # In MessagePack, the offset follows the version.
    assert any(version + b"\x00" in (value or b"") for _, value in records)
    for key, value in records:
        deployment.send(value and value.replace(version + b"\x00", version + b"\x01"), topic="state", key=key)

    assert verdict(start_worker().until_ready()) == (1, 0)
    assert [record.offset for record in logged(caplog, "loading parameters")] == [1]
    # No change has been sent, so this result is of the new release's own accord.
    deployment.until_result(
        "B", requirement=4 * 1000 - 100, cause="parameters", parameters=version.decode(), parameters_offset=1
    )
