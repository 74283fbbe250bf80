"""The real Apache Kafka broker that the tests share. Each test keeps to topics under a prefix of its own."""

import os
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from marginstream.local_kafka import Broker

ADDRESS_VARIABLE = "MARGINSTREAM_TEST_BOOTSTRAP"


def _docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except Exception:
        return False


@contextmanager
def _new_broker():
    if _docker_answers():
        from tests.support.container import kafka_container

        with kafka_container() as address:
            yield address
        return
    with tempfile.TemporaryDirectory(prefix="marginstream-kafka-") as folder, Broker(Path(folder)) as broker:
        yield broker.address
        # A clean shutdown would spend seconds on logs that are about to be deleted.
        broker.kill()


def _ensure_broker(config):
    """Starts a broker for the rest of the run, unless the environment names one. Returns its address."""
    if not os.environ.get(ADDRESS_VARIABLE):
        stack = ExitStack()
        config.add_cleanup(stack.close)
        os.environ[ADDRESS_VARIABLE] = stack.enter_context(_new_broker())
    return os.environ[ADDRESS_VARIABLE]


def pytest_configure():
    # The tests' JVMs are short-lived, and Java's optimising compiler would take more time than it saves.
    os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """xdist's processes are started after this, so they all inherit the address of one broker."""
    _ensure_broker(config)


@pytest.fixture(scope="session")
def bootstrap(pytestconfig):
    """The broker's address: the one in the environment, or else a container's, or else a local broker's."""
    return _ensure_broker(pytestconfig)
