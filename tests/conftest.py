"""Fixtures that tests of any package may use. Those for the broker and for workers are in the plugins below."""

import os
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

from marginstream.book.warm_up import compile_kernels
from marginstream.kafka.protocol import batches

pytest_plugins = ["tests.support.scheduling", "tests.support.shared_broker", "tests.support.worker_fixtures"]

PUBLIC_DATA = Path(__file__).resolve().parents[2] / "shared" / "public-data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
    """Fills numba's cache, so that a worker starts well within the time that a test waits for it."""
    compile_kernels()
    batches.compile_kernels()
