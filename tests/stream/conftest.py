import logging

import pytest

from tests.stream.threads import WorkerThread, cluster_of
from tests.support.markets import write_market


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
