"""Fixtures for a deployment on real Kafka, and for workers that run in it on threads."""

import gc
import logging
import os

import pytest

from tests.support.brokers import Brokers
from tests.support.markets import write_market
from tests.support.threads import WorkerThread, cluster_of
from tests.support.waiting import wait_until
from tests.support.workers import Deployment


@pytest.fixture
def deployment(bootstrap, prefix, tmp_path, _compiled):
    with Deployment(bootstrap, prefix, tmp_path) as one:
        yield one
    # On the shared broker, every later client would otherwise have to read these topics' metadata.
    if bootstrap == os.environ.get("MARGINSTREAM_TEST_BOOTSTRAP"):
        Brokers(one).delete_all()


@pytest.fixture
def start_worker(deployment, caplog, monkeypatch):
    """Starts a worker on a thread, with one partition unless told otherwise. It logs to `caplog`."""
    caplog.set_level(logging.INFO, "marginstream")
    monkeypatch.setattr("marginstream.worker.group.membership.GROUP_OFFSETS_INTERVAL_S", 0.3)
    # A worker makes a full collection whenever a task stops. Freezing keeps that from walking all of pytest's objects,
    # as long as the parameter loader cannot undo it.
    gc.freeze()
    deployment.callback(gc.unfreeze)
    monkeypatch.setattr(gc, "unfreeze", lambda: None)

    def start(loader=None, cluster=None, **settings):
        worker = WorkerThread(cluster or cluster_of(deployment), loader, **settings)
        deployment.callback(worker.stop)
        return worker

    return start


@pytest.fixture
def market(tmp_path):
    return write_market(tmp_path / "set")


@pytest.fixture
def brokers(deployment):
    return Brokers(deployment)


@pytest.fixture
def serve(deployment, start_worker, market):
    """Starts a worker, and returns it once it is ready with the market in force."""
    versions = []

    def start(**options):
        worker = start_worker(**options).until_ready()
        if not versions:
            versions.append(deployment.publish(market))
        wait_until(lambda: worker.metric("parameters_info", version=versions[0]))
        return worker

    return start
