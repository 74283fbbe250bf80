"""`marginstream reconcile`."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options.columns import ColumnFlag, IgnoreColumnFlag, column_choices
from marginstream.cli.options.parameters import CycleFlag, DateFlag, OptionFlag, ParametersFlag, ScopeFlag, load_version
from marginstream.cli.options.positions import PositionsArgument, VerbatimFlag, margin_file, require_files
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn, write_out
from marginstream.cli.output.text_table import text_table
from marginstream.errors import InputError
from marginstream.formats.results.comparison import Comparison, compare
from marginstream.formats.results.reader import read_results
from marginstream.formats.results.table import Cell, result_table
from marginstream.formats.results.writers import csv_lines
from marginstream.formats.tables.files import read_content
from marginstream.plugins.registry import METHODS, method_of

app = typer.Typer(add_completion=False)

_TITLES = ("Firm", "Account", "Customer", "Silo", "Column", "JSCC", "Ours", "Difference", "Assumed", "Note")


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"


@app.command()
def reconcile(
    positions: PositionsArgument,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="What JSCC's software made of those positions.")],
    paths: ParametersFlag,
    output_format: Annotated[
        Format | None,
        setting("reconcile-format", "By default a table on a terminal.", "--format"),
    ] = None,
    verbatim: VerbatimFlag = False,
    column: ColumnFlag = None,
    ignore_column: IgnoreColumnFlag = None,
    scope: ScopeFlag = None,
    date: DateFlag = None,
    cycle: CycleFlag = None,
    options: OptionFlag = None,
) -> None:
    """Compare a result file of JSCC's software with our figures, worst first."""
    choices = column_choices(column, ignore_column)
    theirs = read_results(read_content(result), str(result), warn)
    require_files(positions)
    version = load_version(paths, options, date, cycle, scope)
    if not (method := method_of(version.parameters)).reconciles:
        meant_for = " or ".join(other.full_title for other in METHODS.values() if other.reconciles)
        raise InputError(f"reconcile is for {meant_for} results, and these are {method.title} parameters")
    day = version.parameters.business_date
    if (their_day := theirs.header.get("BusinessDate", day)) != day:
        warn(f"{result}: is dated {their_day}, but the parameters are of {day}; see --date")

    file, results = margin_file(positions, version, choices)
    comparison = compare(theirs, result_table(file, results, version.parameters, method.result_columns, warn))
    if (output_format or (Format.TABLE if sys.stdout.isatty() else Format.CSV)) is Format.TABLE:
        write_out(text_table(_TITLES, _rows(comparison)))
    else:
        write_out(csv_lines(chain([_TITLES], _rows(comparison)), verbatim=verbatim))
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
