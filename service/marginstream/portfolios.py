"""Turns the accounts of a position file into the portfolios that `what-if`, `explain` and the Python API ask about."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from msgspec.structs import replace

from marginstream.analysis import MarkedFunds, Money, Portfolio, Prepared, StressTest
from marginstream.analysis.answers import StressedAccount
from marginstream.book import Book
from marginstream.book.one_off import apply_snapshot
from marginstream.book.valuation.marks import Marks
from marginstream.formats.positions import Account, PositionFile
from marginstream.formats.results.table import key_of, terms_of
from marginstream.messages import DEFAULT_HOUSE, AccountId, Amount, identifier_of
from marginstream.methods import Version


def portfolio_of(account: Account) -> Portfolio:
    """Returns the positions alone."""
    return Portfolio.of(AccountId(DEFAULT_HOUSE, *key_of(account)), account.positions, terms_of(account))


def funded_portfolios(
    file: PositionFile, accounts: Sequence[Account], marks: Marks, collateral: Amount | None = None
) -> Iterator[Portfolio]:
    """Gives each of some accounts of the file its cash or its collateral. `collateral` takes the place of either."""
    version, book = marks.version, Book(cache_bytes_max=0)
    book.use(DEFAULT_HOUSE, version, marks)
    house = book.house(DEFAULT_HOUSE)
    omnibus_accounts = {key_of(each)[:2] for each in file.accounts if each.customer}
    for account, snapshot in zip(accounts, replace(file, accounts=accounts).snapshots(datetime.now(UTC)), strict=True):
        portfolio, balance = portfolio_of(account), account.balance
        if collateral is not None:
            yield _with_collateral(portfolio, collateral, version)
        elif snapshot.cash is not None:
            apply_snapshot(book, snapshot)
            booked = book.open(portfolio.account)
            assert not isinstance(booked, tuple)
            yield replace(portfolio, marked=MarkedFunds.of(booked, house.positions(booked), house.instruments.records))
        elif balance is not None and balance.collateral is not None:
            currency = version.parameters.flat(portfolio.terms).currency
            yield replace(portfolio, collateral=Money(balance.collateral, currency))
        # An omnibus account's balances in a SPAN portfolio file also cover its sub-accounts, so they are not its own.
        elif account.balances is not None and (account.customer or key_of(account)[:2] not in omnibus_accounts):
            yield _with_collateral(portfolio, account.balances.total(), version)
        else:
            yield portfolio


def stressed_accounts(
    test: StressTest, file: PositionFile, accounts: Sequence[Account], collateral: Amount | None = None
) -> list[StressedAccount]:
    find = test.marks.version.parameters.find
    test.mark_all({find(identifier_of(held.instrument)) for account in accounts for held in account.positions})
    return list(map(test.of_portfolio, funded_portfolios(file, accounts, test.marks, collateral)))


def _with_collateral(portfolio: Portfolio, amount: Amount, version: Version) -> Portfolio:
    return replace(portfolio, collateral=Money(amount, Prepared(version, portfolio).margin.totals[0].currency))
