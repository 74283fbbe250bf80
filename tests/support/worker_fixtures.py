"""Fixtures that run a worker on a thread, against real Kafka."""

import logging

import pytest

from tests.support.brokers import Brokers
from tests.support.markets import write_market
from tests.support.threads import WorkerThread, cluster_of
from tests.support.waiting import wait_until


@pytest.fixture
def start_worker(deployment, caplog):
    """Starts a worker on a thread, with one partition unless told otherwise. It logs to `caplog`."""
    caplog.set_level(logging.INFO, "marginstream")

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
