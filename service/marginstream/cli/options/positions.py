"""What `calc` and `reconcile` share: the flags, and margining a position file under a progress bar."""

import sys
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from marginstream.cli.output.console import warn
from marginstream.formats.positions import ColumnChoices, PositionFile, read_position_file
from marginstream.messages import MarginResult
from marginstream.methods import Version


class Charges(StrEnum):
    VAR = "var"
    ADDON = "addon"
    ALL = "all"


Positions = Annotated[
    Path,
    typer.Argument(
        metavar="POSITIONS", help="JSCC's position CSV or JSON, a plain CSV or .xlsx, or a SPAN portfolio file."
    ),
]
Scope = Annotated[
    Charges | None,
    typer.Option(
        envvar="MARGINSTREAM_SCOPE",
        help="VaR margin alone, with the add-on charge, or with SAM too. By default, all that the files allow.",
    ),
]
Verbatim = Annotated[
    bool,
    typer.Option(
        "--verbatim",
        envvar="MARGINSTREAM_VERBATIM",
        help="In CSV, put no apostrophe before text that a spreadsheet would run as a formula.",
    ),
]


def margin_file(path: Path, version: Version, choices: ColumnChoices) -> tuple[PositionFile, list[MarginResult]]:
    # The book brings in numba, which `--help` should not wait for.
    from marginstream.book import margin_snapshots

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
