"""The Python API, for notebooks and scripts. The `marginstream` package exports its names."""

import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from datetime import date as Date

import msgspec
import numpy as np

from marginstream.book import margin_snapshots
from marginstream.errors import InputError
from marginstream.formats.positions import ColumnChoices, read_position_file
from marginstream.messages import AccountType, MarginResult, Position, Snapshot
from marginstream.methods import Version
from marginstream.parameters import load_local
from marginstream.plugins.labels import Scope
from marginstream.plugins.registry import method_of

_log = logging.getLogger("marginstream")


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
    *paths: str | os.PathLike[str],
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
    now = datetime.now(UTC)
    method = method_of(parameters._version.parameters)
    if method.only_currency and currency not in (None, method.only_currency):
        cause = f"{currency!r} is not {method.only_currency}, the only currency of {method.full_title} margin"
        raise InputError(cause, field="currency")
    names = {"firm": firm, "account": account, "customer": customer}
    terms = {"account_type": account_type, "currency": currency}
    return _results(parameters, [_snapshot({"time": now, "positions": list(positions), **names, **terms})], now)


def margin_file(
    parameters: Parameters,
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    ignore_columns: Iterable[str] = (),
) -> list[MarginResult]:
    """Returns the results of every account in a position file of any kind that `calc` reads.

    `columns` maps the file's names to ours, as `--column` does, and `ignore_columns` is `--ignore-column`.
    """
    choices = ColumnChoices(columns or {}, [ignore_columns] if isinstance(ignore_columns, str) else [*ignore_columns])
    warning_texts: list[str] = []
    file = read_position_file(path, parameters._version.parameters, warning_texts.append, choices)
    _warn_caller(warning_texts)
    now = datetime.now(UTC)
    return _results(parameters, file.snapshots(now), now)


def _results(parameters: Parameters, snapshots: Iterable[Snapshot], now: datetime) -> list[MarginResult]:
    return [result for batch in margin_snapshots(parameters._version, snapshots, now) for result in batch]


def _snapshot(fields: Mapping[str, object]) -> Snapshot:
    """Validates the fields, since structs check nothing when they are built and a quantity of 1.5 must not become 1."""
    try:
        return msgspec.convert(msgspec.to_builtins(fields, enc_hook=_builtin), Snapshot)
    except (msgspec.ValidationError, TypeError) as error:
        raise InputError(str(error)) from None


def _builtin(value: object) -> object:
    """Converts numpy's numbers, which come with values that are taken from a data frame."""
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a position cannot hold a {type(value).__name__}")


def _warn_caller(warning_texts: Iterable[str]) -> None:
    for text in warning_texts:
        warnings.warn(text, stacklevel=3)
