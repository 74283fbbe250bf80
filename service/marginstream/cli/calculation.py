"""A parameter set as the commands load it, and the reading and margining of position files under it."""

import sys
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from marginstream.book import margin_snapshots
from marginstream.book.one_off import value_snapshots
from marginstream.book.valuation.marks import Marks
from marginstream.cli.output.compile_notice import announce_compiling
from marginstream.cli.output.console import say, warn
from marginstream.errors import InputError
from marginstream.formats.holdings import read_holdings
from marginstream.formats.positions import ColumnChoices, PositionFile, read_position_file
from marginstream.formats.results.accounts import AccountFigures
from marginstream.formats.results.table import ResultTable, result_table
from marginstream.messages import MarginResult
from marginstream.parameters import load_local
from marginstream.plugins.labels import Scope
from marginstream.plugins.registry import METHODS, method_of
from marginstream.valuing import account_figures, marks_of


class Margined(NamedTuple):
    file: PositionFile
    results: list[MarginResult]
    table: ResultTable
    # There is one for each account of the file, or none if it has no balances.
    accounts: list[AccountFigures]


class Calculation:
    all_methods = METHODS.values()

    def __init__(
        self,
        paths: Sequence[Path],
        options: Mapping[str, str],
        date: str | None,
        cycle: str | None,
        scope: Scope | None,
        columns: ColumnChoices,
        house_figures: bool,
    ) -> None:
        """A command that shows only the clearing house's figures turns `house_figures` off, and any rules will do."""
        announce_compiling()
        self._doubts_of_rules: list[InputError] = []
        self.version = load_local(
            paths,
            options=options,
            date=date,
            cycle=cycle,
            scope=scope,
            doubt_rules=self._doubts_of_rules.append,
            warn=warn,
            note=say,
        )
        if house_figures and self._doubts_of_rules:
            raise self._doubts_of_rules[0]
        self.method = method_of(self.version.parameters)
        self._columns = columns

    @property
    def knows_rules(self) -> bool:
        """Whether the house rules, if any, are known to be those of the set's day."""
        return not self._doubts_of_rules

    def read(self, path: Path) -> PositionFile:
        return read_position_file(path, self.version.parameters, warn, self._columns)

    def read_valued(self, path: Path, balances: Path | None, prices: Path | None) -> tuple[PositionFile, Marks]:
        """Returns the accounts with their balances, and the marks, which without `prices` are the set's own prices."""
        now = datetime.now(UTC)
        file, price_file = read_holdings(path, balances, prices, self.version.parameters, now, warn, self._columns)
        # An account's balance is compared with what it owes under the house rules.
        if file.has_balances and self._doubts_of_rules:
            raise self._doubts_of_rules[0]
        if prices and not any(account.balance and account.balance.cash is not None for account in file.accounts):
            cause = "would change nothing, since no account has cash: give --balances, or a column of cash"
            raise InputError(cause, str(prices))
        return file, marks_of(self.version, price_file, now, warn)

    def margin(self, path: Path, balances: Path | None = None, prices: Path | None = None) -> Margined:
        """Margins every account of a position file, and values it if it can, with a progress bar on a terminal."""
        now = datetime.now(UTC)
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=not sys.stderr.isatty(),
        ) as progress:
            reading = progress.add_task("Reading positions", total=None)
            file, marks = self.read_valued(path, balances, prices)
            progress.remove_task(reading)
            count = len(file.accounts)
            snapshots = progress.track(file.snapshots(now), count, description=f"Margining {count:,} accounts")
            if file.has_balances:
                valued = value_snapshots(marks, snapshots, now)
                results, accounts = valued.results, account_figures(file, valued, self.version)
                if valued.valuations and valued.calls is None:
                    warn("no calls are shown, since the parameters are from before the day's close")
            else:
                batches = margin_snapshots(self.version, snapshots, now)
                results, accounts = [result for batch in batches for result in batch], []
        table = result_table(file, results, self.version.parameters, self.method.result_columns, warn)
        return Margined(file, results, table, accounts)
