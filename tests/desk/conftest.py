"""A desk that a real book feeds, with no broker between them."""

import pytest

from tests.support.books import load
from tests.support.desks import Bench
from tests.support.markets import FUTURES
from tests.support.priced_market import load_priced_market


@pytest.fixture(scope="session")
def version(tmp_path_factory):
    """In the silo IDX, a lot of N1 costs 1,000 and a lot of N2 100. In JGB, a lot of J1 costs 70."""
    return load(tmp_path_factory.mktemp("set"), FUTURES)


@pytest.fixture
def bench(version):
    return Bench(version)


@pytest.fixture(scope="session")
def priced(tmp_path_factory):
    """The priced market, where a loss-cut is due when equity is down to half of margin."""
    return load_priced_market(tmp_path_factory.mktemp("priced"), house_rules="loss_cut_at = 2")
