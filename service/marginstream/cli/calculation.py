"""A parameter set as the commands load it, and the reading and margining of position files under it."""

import sys
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from marginstream.book import margin_snapshots
from marginstream.cli.output.compile_notice import announce_compiling
from marginstream.cli.output.console import say, warn
from marginstream.formats.positions import ColumnChoices, PositionFile, read_position_file
from marginstream.formats.results.table import ResultTable, result_table
from marginstream.messages import MarginResult
from marginstream.parameters import load_local
from marginstream.plugins.labels import Scope
from marginstream.plugins.registry import METHODS, method_of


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
    ) -> None:
        announce_compiling()
        self.version = load_local(paths, options=options, date=date, cycle=cycle, scope=scope, warn=warn, note=say)
        self.method = method_of(self.version.parameters)
        self._columns = columns

    def read(self, path: Path) -> PositionFile:
        return read_position_file(path, self.version.parameters, warn, self._columns)

    def margin(self, path: Path) -> tuple[PositionFile, list[MarginResult], ResultTable]:
        """Reads a position file and margins every account in it, with a progress bar on a terminal."""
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
            file = self.read(path)
            progress.remove_task(reading)
            count = len(file.accounts)
            snapshots = progress.track(file.snapshots(now), count, description=f"Margining {count:,} accounts")
            results = [result for batch in margin_snapshots(self.version, snapshots, now) for result in batch]
        return file, results, result_table(file, results, self.version.parameters, self.method.result_columns, warn)
