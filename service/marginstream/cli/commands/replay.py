"""`marginstream replay`."""

from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from marginstream.book import Book
from marginstream.cli.options.change_files import change_lines, name_of
from marginstream.cli.options.inputs import ParametersFlag, SetFlags
from marginstream.cli.output.console import NOT_ALL_WELL, say, write_out
from marginstream.messages import Refusal, decode_result, encode

CHANGES_AT_A_TIME = 20_000
BYTES_AT_A_TIME = 2**23
REJECTS_SHOWN_MAX = 20

# A change, with its line number in the file.
Line = tuple[int, bytes]


def _batches(lines: Iterator[Line], count_max: int) -> Iterator[list[Line]]:
    batch, size = list[Line](), 0
    for line in lines:
        batch.append(line)
        size += len(line[1])
        if len(batch) == count_max or size >= BYTES_AT_A_TIME:
            yield batch
            batch, size = [], 0
    yield batch


def replay(
    changes: Annotated[
        Path,
        typer.Argument(
            exists=True, dir_okay=False, allow_dash=True, help="One JSON change a line; - for standard input."
        ),
    ],
    parameters: ParametersFlag,
    every: Annotated[bool, typer.Option("--every", help="Print results after each change, not only the last.")] = False,
    rejects: Annotated[Path | None, typer.Option(dir_okay=False, help="Write the rejects here, one a line.")] = None,
    *,
    chosen: SetFlags,
) -> None:
    """Put position changes through the book, with no broker, and print each account and silo's last result."""
    if rejects and rejects.exists() and changes.exists() and rejects.samefile(changes):
        raise typer.BadParameter("is the file of changes itself", param_hint="--rejects")
    book = Book(partition=0, every_house=chosen.load(parameters).version)
    last: dict[bytes, bytes] = {}
    rejected = 0

    def report() -> None:
        made = book.report(datetime.now(UTC))
        book.unsaved.clear()
        results = {record.key or b"": (record.value or b"") + b"\n" for record in made.records}
        last.update(results)
        if every:
            write_out(results.values())

    with ExitStack() as stack:
        reject_file = stack.enter_context(rejects.open("wb")) if rejects else None
        for lines in _batches(change_lines(changes), 1 if every else CHANGES_AT_A_TIME):
            outcomes = book.take_all((None, payload, line - 1, None) for line, payload in lines)
            for (line, payload), refusal in zip(lines, outcomes, strict=True):
                if not isinstance(refusal, Refusal):
                    continue
                if (rejected := rejected + 1) <= REJECTS_SHOWN_MAX:
                    say(f"{name_of(changes)}, line {line}: {refusal}")
                if reject_file:
                    reject_file.write(encode(refusal.reject(changes.name, 0, line - 1, payload)) + b"\n")
            report()
    if not every:
        write_out(last[key] for key in sorted(last))
    not_complete_count = sum(decode_result(result).status != "complete" for result in last.values())
    if rejected or not_complete_count:
        say(f"changes rejected: {rejected:,}; last results incomplete or failed: {not_complete_count:,}")
        raise typer.Exit(NOT_ALL_WELL)
