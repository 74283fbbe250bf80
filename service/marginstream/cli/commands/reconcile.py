"""`marginstream reconcile`."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options import columns as column_flags
from marginstream.cli.options import parameters as parameter_flags
from marginstream.cli.options.positions import Positions, Scope, Verbatim, margin_file
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.cli.output.text_table import text_table
from marginstream.errors import InputError
from marginstream.formats.results.comparison import Comparison, compare
from marginstream.formats.results.reader import read_results
from marginstream.formats.results.table import Cell, is_span, result_table
from marginstream.formats.results.writers import csv_lines
from marginstream.formats.tables.files import read_content

app = typer.Typer(add_completion=False)

_TITLES = ("Firm", "Account", "Customer", "Silo", "Column", "JSCC", "Ours", "Difference", "Assumed", "Note")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"


@app.command()
def reconcile(
    positions: Positions,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="What JSCC's software made of those positions.")],
    paths: parameter_flags.Paths,
    output_format: Annotated[
        Format | None,
        typer.Option("--format", envvar="MARGINSTREAM_RECONCILE_FORMAT", help="By default a table on a terminal."),
    ] = None,
    verbatim: Verbatim = False,
    column: column_flags.Renamed = None,
    ignore_column: column_flags.Ignored = None,
    scope: Scope = None,
    date: parameter_flags.Date = None,
    cycle: parameter_flags.Cycle = None,
    options: parameter_flags.Options = None,
) -> None:
    """Compare a result file of JSCC's software with our figures, worst first."""
    choices = column_flags.choices(column, ignore_column)
    theirs = read_results(read_content(result), str(result), warn)
    positions.stat()
    version = parameter_flags.load(paths, options, date, cycle, scope and scope.value)
    if is_span(version.parameters):
        raise InputError("reconcile is for JSCC's VaR results, and these are SPAN parameters")
    day = version.parameters.business_date
    if (their_day := theirs.header.get("BusinessDate", day)) != day:
        warn(f"{result}: is dated {their_day}, but the parameters are of {day}; see --date")

    comparison = compare(theirs, result_table(*margin_file(positions, version, choices), version.parameters, warn))
    if (output_format or (Format.TABLE if sys.stdout.isatty() else Format.CSV)) is Format.TABLE:
        sys.stdout.buffer.writelines(text_table(_TITLES, _rows(comparison)))
    else:
        sys.stdout.buffer.writelines(csv_lines(chain([_TITLES], _rows(comparison)), verbatim=verbatim))
    sys.stdout.buffer.flush()
    _summarise(comparison, result)
    if comparison.differing:
        raise typer.Exit(NOT_ALL_WELL)


def _rows(comparison: Comparison) -> Iterator[tuple[Cell, ...]]:
    for row in comparison.differing:
        for difference in row.differences:
            gap = None if row.note else difference.gap()
            yield *row.key, *difference, gap, " ".join(row.assumed) or (None if row.note else "none"), row.note


def _summarise(comparison: Comparison, result: Path) -> None:
    if comparison.not_compared:
        warn(f"{result}: has no column for {', '.join(comparison.not_compared)}, so that was not compared")
    say(
        f"rows that agree: {comparison.agreeing_count:,}; that differ: {len(comparison.differing):,}; "
        f"where our requirement is lower: {comparison.lower_count():,}"
    )
