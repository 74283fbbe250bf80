"""The broker and the real files, for every test that needs them."""

import os
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

from marginstream.book.warm_up import compile_kernels
from marginstream.kafka.protocol import batches
from marginstream.local_kafka import Broker
from tests.support.workers import Deployment

pytest_plugins = ["tests.support.worker_fixtures"]

PUBLIC_DATA = Path(__file__).resolve().parents[2] / "shared" / "public-data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except Exception:
        return False


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """The address of real Apache Kafka: the one named, else a container, else the local broker."""
    if address := os.environ.get("MARGINSTREAM_TEST_BOOTSTRAP"):
        yield address
    elif docker_answers():
        from tests.support.container import kafka_container

        with kafka_container() as address:
            yield address
    else:
        with Broker(tmp_path_factory.mktemp("kafka")) as broker:
            yield broker.address


@pytest.fixture
def prefix():
    """A topic prefix of this test's own."""
    return f"t{uuid.uuid4().hex[:10]}."


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("MARGINSTREAM_PUBLIC_DATA", PUBLIC_DATA))
    if not folder.is_dir():
        pytest.skip("the clearing houses' real files are not part of the project; set MARGINSTREAM_PUBLIC_DATA")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _parameter_cache(tmp_path_factory):
    """Keeps the tests' parameter files out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MARGINSTREAM_CACHE_DIR", str(tmp_path_factory.mktemp("parameter-cache")))
        yield


@pytest.fixture(scope="session")
def _compiled():
    """So that a worker loads its kernels from numba's cache, well within the time that a test waits for it."""
    compile_kernels()
    batches.compile_kernels()


@pytest.fixture
def deployment(bootstrap, prefix, tmp_path, _compiled):
    with Deployment(bootstrap, prefix, tmp_path) as one:
        yield one
