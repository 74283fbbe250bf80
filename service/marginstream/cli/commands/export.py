"""`marginstream export`."""

from datetime import datetime
from typing import Annotated

import typer

from marginstream.admin.export_positions import Export, export_positions
from marginstream.admin.live_books import await_workers
from marginstream.cli.commands.publish.sending import House, cutoff_of
from marginstream.cli.event_loop import run_with_kafka
from marginstream.cli.options.inputs import VerbatimFlag
from marginstream.cli.options.kafka import KafkaFlags
from marginstream.cli.options.settings import with_groups
from marginstream.cli.output.console import NOT_ALL_WELL, say, warn, warn_of_each
from marginstream.cli.output.destination import Destination
from marginstream.errors import InputError
from marginstream.formats.positions.model import label
from marginstream.formats.positions.writer import position_csv
from marginstream.formats.results.writers import as_text
from marginstream.messages import DEFAULT_HOUSE, canonical_name
from marginstream.messages.times import stamp_of

export = typer.Typer(add_completion=False, no_args_is_help=True)


@export.callback()
def _export() -> None:
    """Write what the workers hold to a file."""


@export.command()
@with_groups
def positions(
    cluster: KafkaFlags,
    output: Annotated[str | None, typer.Option("--output", "-o", help="A file. By default, standard output.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an existing file.")] = False,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out later trades, such as 2026-12-24T16:00+09:00.")
    ] = None,
    house: House = DEFAULT_HOUSE,
    firm: Annotated[list[str] | None, typer.Option(help="Only this firm's accounts. Repeats.")] = None,
    verbatim: VerbatimFlag = False,
) -> None:
    """Write every account's live positions as a position file."""
    house, firms = canonical_name(house), set(map(canonical_name, firm or ()))
    cutoff = None if as_of is None else cutoff_of(as_of)
    destination = Destination(output, overwrite=overwrite, inputs=[])
    if destination.path and destination.path.is_dir():
        raise typer.BadParameter("is a folder; name a file", param_hint="--output")
    progress = run_with_kafka(cluster.bootstrap, await_workers(cluster))
    stamp = stamp_of(cutoff) if cutoff else None
    found = run_with_kafka(cluster.bootstrap, export_positions(cluster, house, firms, stamp))
    if (absent := firms - found.firms) or not found.firms:
        whose = f"the firm {min(absent)} at {house}" if absent else house
        cause = progress.lag or "check --topic-prefix, --house and --firm"
        raise InputError(f"holds no account of {whose}; {cause}", cluster.state)
    time = cutoff or progress.time.astimezone()
    destination.write(position_csv(found.rows, time.date().isoformat(), verbatim=verbatim), ".csv")
    _summarise(found, time, is_cut_off=cutoff is not None, is_behind=progress.lag is not None)
    doubts = [f"{label(key)}: {why}" for key, why in found.doubts]
    if not verbatim:
        quoted = {row.account: None for row in found.rows if any(as_text(name) != name for name in row.account)}
        doubts += (f"{label(key)}: an apostrophe keeps its name from being a formula; see --verbatim" for key in quoted)
    warn_of_each(doubts)
    if progress.lag:
        warn(progress.lag)
    if doubts or progress.lag:
        raise typer.Exit(NOT_ALL_WELL)


def _summarise(found: Export, time: datetime, *, is_cut_off: bool, is_behind: bool) -> None:
    when = f"with every change that had arrived by {time.isoformat(timespec='seconds')}"
    when = f"as of {time.isoformat()}" if is_cut_off else "as the workers left them" if is_behind else when
    say(f"positions {when}: {len(found.rows):,}, in {len({row.account for row in found.rows}):,} accounts")
    if found.marked_count:
        say(f"marked accounts, whose cash and entry prices are not in the file: {found.marked_count:,}")
