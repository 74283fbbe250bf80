"""`marginstream reconcile`."""

import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Literal

import typer

from marginstream.cli.options.inputs import CalculationFlags, ParametersFlag, PositionsArgument, VerbatimFlag
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn, write_out
from marginstream.cli.output.text_table import text_table
from marginstream.errors import InputError
from marginstream.formats.results.comparison import Comparison, compare
from marginstream.formats.results.reader import read_results
from marginstream.formats.results.table import Cell
from marginstream.formats.results.writers import csv_lines
from marginstream.formats.tables.files import read_content

_TITLES = ("Firm", "Account", "Customer", "Silo", "Column", "JSCC", "Ours", "Difference", "Assumed", "Note")


def reconcile(
    positions: PositionsArgument,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="What JSCC's software made of those positions.")],
    paths: ParametersFlag,
    output_format: Annotated[
        Literal["table", "csv"] | None, setting("reconcile-format", "By default a table on a terminal.", "--format")
    ] = None,
    verbatim: VerbatimFlag = False,
    *,
    flags: CalculationFlags,
) -> None:
    """Compare a result file of JSCC's software with our figures, worst first."""
    theirs = read_results(read_content(result), str(result), warn)
    calculation = flags.load(paths, positions)
    if not (method := calculation.method).reconciles:
        meant_for = " or ".join(other.full_title for other in calculation.all_methods if other.reconciles)
        raise InputError(f"reconcile is for {meant_for} results, and these are {method.title} parameters")
    day = calculation.version.parameters.business_date
    if (their_day := theirs.header.get("BusinessDate", day)) != day:
        warn(f"{result}: is dated {their_day}, but the parameters are of {day}; see --date")

    ours = calculation.margin(positions).table
    comparison = compare(theirs, ours)
    if output_format == "table" or (output_format is None and sys.stdout.isatty()):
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
