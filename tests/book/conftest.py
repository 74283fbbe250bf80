import pytest

from tests.support.books import Bench, load
from tests.support.markets import FUTURES


@pytest.fixture(scope="session")
def version_of(tmp_path_factory):
    return lambda futures=FUTURES: load(tmp_path_factory.mktemp("set"), futures)


@pytest.fixture(scope="session")
def version(version_of):
    return version_of()


@pytest.fixture(params=["running", "restarted"])
def book(request, version):
    """Each rule must hold just the same when the book is restored from its state records after every step."""
    bench = Bench(restarts=request.param == "restarted")
    bench.use(version)
    return bench
