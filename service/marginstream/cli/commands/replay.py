"""`marginstream replay`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from marginstream.admin.replay import Line, LineByLine, Replay, can_go_stale
from marginstream.cli.options.change_files import change_lines, name_of
from marginstream.cli.options.inputs import ParametersFlag, SetFlags
from marginstream.cli.output.console import NOT_ALL_WELL, say, write_out
from marginstream.cli.output.message_files import check_message_files
from marginstream.messages import decode_result, encode_lines

CHANGES_AT_A_TIME = 20_000
BYTES_AT_A_TIME = 2**23
FAULTS_SHOWN_MAX = 20


def _batches(lines: Iterator[Line], count_max: int) -> Iterator[list[Line]]:
    batch, size = list[Line](), 0
    for line in lines:
        batch.append(line)
        size += len(line[1])
        if len(batch) == count_max or size >= BYTES_AT_A_TIME:
            yield batch
            batch, size = [], 0
    yield batch


def _file_flag(what: str) -> object:
    return typer.Option(dir_okay=False, help=f"Write {what} here, one a line.")


def replay(
    changes: Annotated[
        Path,
        typer.Argument(
            exists=True,
            dir_okay=False,
            allow_dash=True,
            help="One JSON change, price, close or restriction a line; - for standard input.",
        ),
    ],
    parameters: ParametersFlag,
    every: Annotated[bool, typer.Option("--every", help="Print results after each change, not only the last.")] = False,
    rejects: Annotated[Path | None, _file_flag("the rejects")] = None,
    valuations: Annotated[Path | None, _file_flag("each marked account's last valuation")] = None,
    calls: Annotated[Path | None, _file_flag("every change to a margin call")] = None,
    alerts: Annotated[Path | None, _file_flag("every alert")] = None,
    decisions: Annotated[Path | None, _file_flag("the decision on every order")] = None,
    breaks: Annotated[Path | None, _file_flag("every break between a snapshot and the book")] = None,
    *,
    chosen: SetFlags,
) -> None:
    """Put changes, orders and prices through the book, with no broker; print each account and silo's last result."""
    paths = {
        "--rejects": rejects,
        "--valuations": valuations,
        "--calls": calls,
        "--alerts": alerts,
        "--decisions": decisions,
        "--breaks": breaks,
    }
    check_message_files({flag: path for flag, path in paths.items() if path}, changes, parameters)
    version = chosen.load(parameters).version
    started = datetime.now(UTC)
    batched = Replay(version, started)
    # A second book takes the lines one at a time, so that asking for more files changes nothing that is printed.
    has_files = bool(valuations or calls or alerts or decisions)
    stepped = LineByLine(version, started) if has_files or can_go_stale(version) else None
    last: dict[bytes, bytes] = {}
    rejected = 0

    with ExitStack() as stack:
        files = {path: stack.enter_context(path.open("wb")) for path in paths.values() if path}

        def write(path: Path | None, messages: Sequence[object]) -> None:
            if path:
                files[path].write(encode_lines(messages))

        for lines in _batches(change_lines(changes), 1 if every else CHANGES_AT_A_TIME):
            refusals = batched.take(lines)
            for report in stepped.follow(lines, refusals) if stepped else ():
                write(alerts, report.alerts)
                write(calls, report.calls)
                write(decisions, report.decisions)
            for (line, payload), refusal in sorted(refusals.items()):
                if (rejected := rejected + 1) <= FAULTS_SHOWN_MAX:
                    say(f"{name_of(changes)}, line {line}: {refusal}")
                write(rejects, [refusal.reject(changes.name, 0, line - 1, payload)])
            made = batched.report(datetime.now(UTC))
            write(breaks, made.breaks)
            results = {record.key or b"": (record.value or b"") + b"\n" for record in made.records}
            last.update(results)
            if every:
                write_out(results.values())
        # Without those flags or lines, a `cash` may be a field of the producer's own, which must not fail the run.
        faults = list((stepped or batched).finish()) if has_files or batched.has_prices_or_controls else []
        if stepped:
            write(valuations, stepped.last_valuations())
    if not every:
        write_out(last[key] for key in sorted(last))
    for summary, details in faults:
        say("\n  ".join([f"{summary}: {len(details):,}", *details[:FAULTS_SHOWN_MAX]]))
    not_complete_count = sum(decode_result(result).status != "complete" for result in last.values())
    if rejected or not_complete_count:
        say(f"changes rejected: {rejected:,}; last results incomplete or failed: {not_complete_count:,}")
    if rejected or not_complete_count or faults:
        raise typer.Exit(NOT_ALL_WELL)
