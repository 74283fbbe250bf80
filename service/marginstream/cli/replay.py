"""`marginstream replay`."""

import sys
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from marginstream.book import Book
from marginstream.cli import parameter_flags as flags
from marginstream.cli.change_files import change_lines, name_of
from marginstream.cli.exits import NOT_ALL_WELL, say
from marginstream.messages import MarginResult, Refusal, encode, encode_lines

app = typer.Typer(add_completion=False)

CHANGES_AT_A_TIME = 20_000
REJECTS_SHOWN_MAX = 20


@app.command()
def replay(
    changes: Annotated[
        Path,
        typer.Argument(
            exists=True, dir_okay=False, allow_dash=True, help="One JSON change a line; - for standard input."
        ),
    ],
    parameters: flags.Paths,
    every: Annotated[bool, typer.Option("--every", help="Print results after each change, not only the last.")] = False,
    rejects: Annotated[Path | None, typer.Option(dir_okay=False, help="Write the rejects here, one a line.")] = None,
    options: flags.Options = None,
    date: flags.Date = None,
    cycle: flags.Cycle = None,
) -> None:
    """Put position changes through the book, with no broker, and print each account and silo's last result."""
    if rejects and rejects.exists() and changes.exists() and rejects.samefile(changes):
        raise typer.BadParameter("is the file of changes itself", param_hint="--rejects")
    book = Book(partition=0, every_house=flags.load(parameters, options, date, cycle))
    last: dict[bytes, MarginResult] = {}
    rejected = 0

    def report() -> None:
        made = book.report(datetime.now(UTC))
        book.unsaved.clear()
        last.update(zip(made.keys, made.results, strict=True))
        if every:
            sys.stdout.buffer.write(encode_lines(made.results))
            sys.stdout.buffer.flush()

    with ExitStack() as stack:
        reject_file = stack.enter_context(rejects.open("wb")) if rejects else None
        for count, (line, payload) in enumerate(change_lines(changes), 1):
            if isinstance(refusal := book.take(payload, offset=line - 1), Refusal):
                if (rejected := rejected + 1) <= REJECTS_SHOWN_MAX:
                    say(f"{name_of(changes)}, line {line}: {refusal}")
                if reject_file:
                    reject_file.write(encode(refusal.reject(changes.name, 0, line - 1, payload)) + b"\n")
            if every or not count % CHANGES_AT_A_TIME:
                report()
    report()
    if not every:
        sys.stdout.buffer.write(encode_lines([last[key] for key in sorted(last)]))
    unsure = sum(result.status != "complete" for result in last.values())
    if rejected or unsure:
        say(f"changes rejected: {rejected:,}; last results incomplete or failed: {unsure:,}")
        raise typer.Exit(NOT_ALL_WELL)
