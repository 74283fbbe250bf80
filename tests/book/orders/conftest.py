import pytest

from tests.support.changes import snapshot
from tests.support.priced_market import CONTRACTS, entry


@pytest.fixture
def account(priced_book):
    """Makes a book whose account A has this cash, and these positions at the set's prices."""

    def make(cash, positions=None, **options):
        book = priced_book(**options)
        entries = [entry(name, lots, CONTRACTS[name].price) for name, lots in (positions or {}).items()]
        book.send(snapshot(0, entries, cash=cash))
        return book

    return make
