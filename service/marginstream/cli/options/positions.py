"""The argument that names a position file, and the calculation that `calc` and `reconcile` make from it."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from marginstream.book import margin_snapshots
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import warn
from marginstream.formats.positions import ColumnChoices, PositionFile, read_position_file
from marginstream.messages import MarginResult
from marginstream.methods import Version

PositionsArgument = Annotated[
    Path,
    typer.Argument(
        metavar="POSITIONS", help="JSCC's position CSV or JSON, a plain CSV or .xlsx, or a SPAN portfolio file."
    ),
]
VerbatimFlag = Annotated[
    bool, setting("verbatim", "In CSV, put no apostrophe before text that a spreadsheet would run as a formula.")
]


def require_files(*paths: Path | None) -> None:
    """Reports a missing file at once, rather than after the parameters, which may take a minute to load."""
    for path in filter(None, paths):
        path.stat()


def margin_file(path: Path, version: Version, choices: ColumnChoices) -> tuple[PositionFile, list[MarginResult]]:
    """Reads a position file and margins every account in it, with a progress bar on a terminal."""
    now = datetime.now(UTC)
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    ) as progress:
        reading = progress.add_task("Reading positions", total=None)
        file = read_position_file(path, version.parameters, warn, choices)
        progress.remove_task(reading)
        count = len(file.accounts)
        snapshots = progress.track(file.snapshots(now), count, description=f"Margining {count:,} accounts")
        return file, [result for batch in margin_snapshots(version, snapshots, now) for result in batch]
