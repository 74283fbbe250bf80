"""`marginstream reconcile`."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Literal

import typer

from marginstream.admin.published_results import published_results
from marginstream.cli.commands.publish.sending import House, cutoff_of
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options.inputs import CalculationFlags, VerbatimFlag
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import setting
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn
from marginstream.cli.output.text_table import write_table
from marginstream.errors import InputError, name_list
from marginstream.formats.results.comparison import Comparison, compare
from marginstream.formats.results.reader import ResultFile, read_results
from marginstream.formats.results.table import Cell, is_flat, key_of, published_table
from marginstream.formats.tables.files import read_content
from marginstream.kafka.cluster import Cluster
from marginstream.messages import DEFAULT_HOUSE, canonical_name
from marginstream.plugins.registry import METHODS

_TITLES = ("Firm", "Account", "Customer", "Silo", "Column", "JSCC", "Ours", "Difference", "Assumed", "Note")
# The topic keeps every result for seven days, and one that was in force may have been published on the day before.
_SURELY_KEPT = timedelta(days=6)


def reconcile(
    positions: Annotated[
        Path | None, typer.Argument(metavar="POSITIONS", help="The position file that JSCC's software was given.")
    ] = None,
    result: Annotated[Path | None, typer.Argument(metavar="RESULT", help="What it made of those positions.")] = None,
    paths: Annotated[
        list[Path] | None, setting("parameters", "A parameter file, zip or folder. Repeats.", "--parameters", "-p")
    ] = None,
    published: Annotated[
        Path | None, typer.Option(metavar="RESULT", help="Compare this result file with what the workers published.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="With --published, take our results as they stood at this time.")
    ] = None,
    house: House = DEFAULT_HOUSE,
    output_format: Annotated[
        Literal["table", "csv"] | None, setting("reconcile-format", "By default a table on a terminal.", "--format")
    ] = None,
    verbatim: VerbatimFlag = False,
    *,
    flags: CalculationFlags,
    cluster: KafkaFlags,
) -> None:
    """Compare a result file of JSCC's software with our figures, worst first."""
    if published and not positions:
        time = None if at is None else cutoff_of(at, "--at")
        theirs = read_results(read_content(published), str(published), warn)
        comparison = _with_published(theirs, cluster, canonical_name(house), time)
    elif positions and result and paths and not (published or at):
        theirs = read_results(read_content(result), str(result), warn)
        comparison = _with_calculated(theirs, positions, paths, flags)
    else:
        raise typer.BadParameter("give either POSITIONS RESULT -p PATH, or --published RESULT with or without --at")
    write_table(_TITLES, _rows(comparison), output_format, verbatim=verbatim)
    _summarise(comparison, theirs.name)
    if comparison.differing:
        raise typer.Exit(NOT_ALL_WELL)


def _with_calculated(theirs: ResultFile, positions: Path, paths: list[Path], flags: CalculationFlags) -> Comparison:
    calculation = flags.load(paths, positions, house_figures=False)
    if not (method := calculation.method).reconciles:
        meant_for = " or ".join(other.full_title for other in calculation.all_methods if other.reconciles)
        raise InputError(f"reconcile is for {meant_for} results, and these are {method.title} parameters")
    day = calculation.version.parameters.business_date
    if (their_day := theirs.header.get("BusinessDate", day)) != day:
        warn(f"{theirs.name}: is dated {their_day}, but the parameters are of {day}; see --date")
    return compare(theirs, calculation.margin(positions).table)


def _with_published(theirs: ResultFile, cluster: Cluster, house: str, at: datetime | None) -> Comparison:
    results = run_with_kafka(cluster.bootstrap, published_results(cluster, house, at))
    if at and datetime.now(UTC) - at > _SURELY_KEPT:
        warn(f"compaction may have removed results of {at:%Y-%m-%d}, whose accounts then seem to have had none")
    if not results:
        raise InputError(f"holds no result of {house}{f' up to {at.isoformat()}' if at else ''}", cluster.results)
    method = next(method for method in METHODS.values() if method.reconciles)
    if any(one.detail and not getattr(one, method.name) for one in results):
        raise InputError(f"reconcile is for {method.full_title} results, and those of {house} are not")
    firms = {key[0] for key in theirs.rows} or {one.firm for one in results}
    if others := sorted({one.firm for one in results if not is_flat(one)} - firms):
        warn(f"{theirs.name}: has no row of these firms, so they were not compared: {name_list(others)}")
    ours = [
        one for one in results if one.firm in firms and (not is_flat(one) or (*key_of(one), one.silo) in theirs.rows)
    ]
    if sets := sorted({f"{one.parameters} of {one.business_date}" for one in ours if one.detail and not is_flat(one)}):
        latest = max(one.time for one in ours).astimezone(at.tzinfo if at else None)
        say(f"our results, published up to {latest.isoformat(timespec='seconds')}, are under {name_list(sets)}")
    if (day := theirs.header.get("BusinessDate")) is None:
        warn(f"{theirs.name}: has no BusinessDate, so our results may be of another day")
    return compare(theirs, published_table(ours, method.result_columns, day))


def _rows(comparison: Comparison) -> Iterator[tuple[Cell, ...]]:
    for row in comparison.differing:
        for difference in row.differences:
            gap = None if row.note else difference.gap()
            yield *row.key, *difference, gap, " ".join(row.assumed) or (None if row.note else "none"), row.note


def _summarise(comparison: Comparison, file_name: str) -> None:
    if comparison.not_compared:
        warn(f"{file_name}: has no column for {', '.join(comparison.not_compared)}, so that was not compared")
    say(
        f"rows that agree: {comparison.agreeing_count:,}; that differ: {len(comparison.differing):,}; "
        f"where our requirement is lower: {comparison.lower_count():,}"
    )
