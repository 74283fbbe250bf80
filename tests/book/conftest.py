import pytest

from tests.support.books import Bench, load
from tests.support.markets import FUTURES
from tests.support.priced_market import load_priced_market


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


@pytest.fixture(scope="session")
def priced_version(tmp_path_factory):
    """Loads the priced market. Every quote counts under it, whatever its time."""
    return lambda **options: load_priced_market(tmp_path_factory.mktemp("set"), **options)._replace(priced_at={})


@pytest.fixture(params=["running", "restarted"])
def priced_book(request, priced_version):
    """Makes a book like `book`, on the priced market with the given options."""

    def make(version=None, **options):
        bench = Bench(restarts=request.param == "restarted")
        bench.use(version or priced_version(**options))
        return bench

    return make
