"""A desk that a real book feeds, with no broker between them."""

import pytest

from tests.support.books import load
from tests.support.desks import Bench
from tests.support.markets import FUTURES


@pytest.fixture(scope="session")
def version(tmp_path_factory):
    """In the silo IDX, a lot of N1 costs 1,000 and a lot of N2 100. In JGB, a lot of J1 costs 70."""
    return load(tmp_path_factory.mktemp("set"), FUTURES)


@pytest.fixture
def bench(version):
    return Bench(version)
