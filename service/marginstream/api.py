"""The Python API, for notebooks and scripts. The `marginstream` package exports its names."""

import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from datetime import date as Date
from decimal import Decimal
from typing import TypeVar

import msgspec
import numpy as np

from marginstream.analysis import Move, StressTest
from marginstream.analysis.answers import StressedAccount
from marginstream.book import margin_snapshots
from marginstream.book.one_off import value_snapshots
from marginstream.book.valuation.marks import Marks
from marginstream.errors import InputError
from marginstream.formats.holdings import File, read_holdings
from marginstream.formats.positions import ColumnChoices, read_position_file
from marginstream.formats.positions.model import Account, Balance, PositionFile
from marginstream.formats.prices import PriceFile, PriceRow
from marginstream.formats.results.accounts import AccountFigures
from marginstream.messages import AccountType, Description, MarginResult, Position, Price, Snapshot, in_words
from marginstream.methods import Version
from marginstream.parameters import load_local
from marginstream.plugins.labels import Scope
from marginstream.plugins.registry import method_of
from marginstream.portfolios import stressed_accounts
from marginstream.valuing import account_figures, marks_of

_log = logging.getLogger("marginstream")
_T = TypeVar("_T")

Number = int | float | Decimal
# To a type checker, a dict whose keys are all `str` is no `Mapping[str | Description, …]`.
Prices = Mapping[str, Number] | Mapping[Description, Number] | Mapping[str | Description, Number]


class Parameters:
    """One immutable parameter set, of any margin method. `load_parameters` makes it."""

    def __init__(self, version: Version) -> None:
        self._version = version

    @property
    def version(self) -> str:
        """The set's version, which results give in their `parameters` field."""
        return self._version.name

    @property
    def business_date(self) -> str:
        """The set's business date, as YYYY-MM-DD."""
        return self._version.parameters.business_date

    def __repr__(self) -> str:
        return f"<Parameters {self.version} of {self.business_date}>"


def load_parameters(
    *paths: File,
    date: str | Date | None = None,
    cycle: str | int | None = None,
    scope: Scope | None = None,
    options: Mapping[str, str] | None = None,
) -> Parameters:
    """Loads a parameter set from files, zips and folders, choosing among them as `calc` does."""
    warning_texts: list[str] = []
    version = load_local(
        paths,
        options={name: str(value) for name, value in (options or {}).items()},
        date=None if date is None else f"{date:%Y-%m-%d}" if isinstance(date, Date) else str(date),
        cycle=None if cycle is None else f"{cycle:04}" if isinstance(cycle, int) else str(cycle),
        scope=scope,
        warn=warning_texts.append,
        note=_log.info,
    )
    _warn_caller(warning_texts)
    return Parameters(version)


def margin(
    parameters: Parameters,
    positions: Iterable[Position],
    *,
    firm: str = "FIRM",
    account: str = "ACCOUNT",
    customer: str = "",
    account_type: AccountType = "speculator",
    currency: str | None = None,
) -> list[MarginResult]:
    """Returns one account's result in each silo. Check each `status`, since an unpriced instrument raises nothing."""
    names = {"firm": firm, "account": account, "customer": customer}
    return _results(parameters, _one_account(parameters, positions, currency, account_type=account_type, **names))


def margin_file(
    parameters: Parameters,
    path: File,
    *,
    columns: Mapping[str, str] | None = None,
    ignore_columns: Iterable[str] = (),
) -> list[MarginResult]:
    """Returns the results of every account in a position file of any kind that `calc` reads.

    `columns` maps the file's names to ours, as `--column` does, and `ignore_columns` is `--ignore-column`.
    """
    choices = _choices(columns, ignore_columns)
    warning_texts: list[str] = []
    file = read_position_file(path, parameters._version.parameters, warning_texts.append, choices)
    _warn_caller(warning_texts)
    return _results(parameters, file)


def value(
    parameters: Parameters,
    positions: Iterable[Position],
    *,
    cash: Number,
    securities: Number = 0,
    prices: Prices | None = None,
    firm: str = "FIRM",
    account: str = "ACCOUNT",
    customer: str = "",
    account_type: AccountType = "speculator",
    currency: str | None = None,
) -> AccountFigures:
    """Returns one account's equity, excess and call. Check `status`: a future with no entry price raises nothing."""
    terms = {"firm": firm, "account": account, "customer": customer, "account_type": account_type}
    file = _one_account(parameters, positions, currency, cash=cash, securities=securities, **terms)
    return _figures(file, _marks(parameters, _price_list(prices), []))[0]


def value_file(
    parameters: Parameters,
    path: File,
    *,
    balances: File | None = None,
    prices: File | Prices | None = None,
    columns: Mapping[str, str] | None = None,
    ignore_columns: Iterable[str] = (),
) -> list[AccountFigures]:
    """Returns the figures of every account in a position file and its file of balances, as `calc` gives them."""
    warning_texts: list[str] = []
    file, listed = _read(parameters, path, balances, prices, _choices(columns, ignore_columns), warning_texts)
    return _figures(file, _marks(parameters, listed, warning_texts))


def stress(
    parameters: Parameters,
    positions: Iterable[Position],
    moves: Move | Iterable[Move],
    *,
    cash: Number | None = None,
    securities: Number = 0,
    prices: Prices | None = None,
    firm: str = "FIRM",
    account: str = "ACCOUNT",
    customer: str = "",
    account_type: AccountType = "speculator",
    currency: str | None = None,
) -> StressedAccount:
    """Returns what one account would lose if the market moved and, given `cash`, what it would have left."""
    terms = {"firm": firm, "account": account, "customer": customer, "account_type": account_type}
    file = _one_account(parameters, positions, currency, cash=cash, securities=securities, **terms)
    return _stressed(file, _marks(parameters, _price_list(prices), []), moves)[0]


def stress_file(
    parameters: Parameters,
    path: File,
    moves: Move | Iterable[Move],
    *,
    balances: File | None = None,
    prices: File | Prices | None = None,
    columns: Mapping[str, str] | None = None,
    ignore_columns: Iterable[str] = (),
) -> list[StressedAccount]:
    """Stresses every account in a position file and its file of balances, and returns them in the files' order."""
    warning_texts: list[str] = []
    file, listed = _read(parameters, path, balances, prices, _choices(columns, ignore_columns), warning_texts)
    return _stressed(file, _marks(parameters, listed, warning_texts), moves)


def _results(parameters: Parameters, file: PositionFile) -> list[MarginResult]:
    now = datetime.now(UTC)
    return [result for batch in margin_snapshots(parameters._version, file.snapshots(now), now) for result in batch]


def _figures(file: PositionFile, marks: Marks) -> list[AccountFigures]:
    now = datetime.now(UTC)
    return account_figures(file, value_snapshots(marks, file.snapshots(now), now), marks.version)


def _stressed(file: PositionFile, marks: Marks, moves: Move | Iterable[Move]) -> list[StressedAccount]:
    if not (checked := _checked([moves] if isinstance(moves, Move) else list(moves), list[Move])):
        raise InputError("give at least one Move", field="moves")
    return stressed_accounts(StressTest(marks, checked), file, file.accounts)


def _marks(parameters: Parameters, prices: PriceFile | None, warning_texts: list[str]) -> Marks:
    """Also gives the warnings that have been gathered so far."""
    marks = marks_of(parameters._version, prices, datetime.now(UTC), warning_texts.append)
    _warn_caller(warning_texts, stacklevel=4)
    return marks


def _choices(columns: Mapping[str, str] | None, ignored: Iterable[str]) -> ColumnChoices:
    return ColumnChoices(columns or {}, [ignored] if isinstance(ignored, str) else [*ignored])


def _read(
    parameters: Parameters,
    path: File,
    balances: File | None,
    prices: File | Prices | None,
    choices: ColumnChoices,
    warning_texts: list[str],
) -> tuple[PositionFile, PriceFile | None]:
    price_path, given = (prices, None) if isinstance(prices, str | os.PathLike) else (None, _price_list(prices))
    loaded, now = parameters._version.parameters, datetime.now(UTC)
    file, read = read_holdings(path, balances, price_path, loaded, now, warning_texts.append, choices)
    return file, read or given


def _price_list(prices: Prices | None) -> PriceFile | None:
    if prices is None:
        return None
    rows, now = [], datetime.now(UTC)
    for instrument, amount in prices.items():
        price = _checked({"instrument": instrument, "price": amount, "time": now}, Price, f"prices[{instrument!r}]")
        rows.append(PriceRow(in_words(price.instrument), price.instrument, price.price, None))
    return PriceFile("prices", rows)


def _one_account(
    parameters: Parameters, positions: Iterable[Position], currency: str | None, **fields: object
) -> PositionFile:
    method = method_of(parameters._version.parameters)
    if method.only_currency and currency not in (None, method.only_currency):
        cause = f"{currency!r} is not {method.only_currency}, the only currency of {method.full_title} margin"
        raise InputError(cause, field="currency")
    one = _checked({"time": datetime.now(UTC), "positions": list(positions), "currency": currency, **fields}, Snapshot)
    if one.cash is None and one.securities:
        raise InputError("is needed beside `securities`; give 0 if the account has none", field="cash")
    balance = None if one.cash is None else Balance(one.cash, one.securities)
    terms = one.positions, one.account_type
    return PositionFile("positions", [Account(*one.account_id()[1:], *terms, currency=currency, balance=balance)])


def _checked(fields: object, kind: type[_T], name: str | None = None) -> _T:
    """Validates the fields, since structs check nothing when they are built and a quantity of 1.5 must not become 1."""
    try:
        return msgspec.convert(msgspec.to_builtins(fields, enc_hook=_builtin), kind)
    except (msgspec.ValidationError, TypeError) as error:
        raise InputError(str(error), field=name) from None


def _builtin(given: object) -> object:
    """Converts numpy's numbers, which come with values that are taken from a data frame."""
    if isinstance(given, np.generic):
        return given.item()
    raise TypeError(f"a {type(given).__name__} is not a name or a number")


def _warn_caller(warning_texts: Iterable[str], stacklevel: int = 3) -> None:
    for text in warning_texts:
        warnings.warn(text, stacklevel=stacklevel)
