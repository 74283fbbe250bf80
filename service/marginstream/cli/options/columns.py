"""The flags that say what a position file's columns are, for every command that reads one."""

from collections.abc import Sequence
from typing import Annotated

import typer

from marginstream.errors import InputError
from marginstream.formats.positions import ColumnChoices
from marginstream.formats.positions.columns import position_layout

Renamed = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="THEIRS=OURS",
        envvar="MARGINSTREAM_COLUMN",
        help="Read a column of the position file as one of ours, such as 'Acct Id=account'. Repeats.",
    ),
]
Ignored = Annotated[
    list[str] | None,
    typer.Option(
        "--ignore-column",
        metavar="THEIRS",
        envvar="MARGINSTREAM_IGNORE_COLUMN",
        help="A column of the position file that moves no amount. Repeats.",
    ),
]


def choices(renamed: Sequence[str] | None, ignored: Sequence[str] | None) -> ColumnChoices:
    names: dict[str, str] = {}
    for text in renamed or ():
        theirs, _, ours = (part.strip() for part in text.replace("＝", "=").rpartition("="))
        if not (theirs and ours):
            raise typer.BadParameter(f"{text!r} is not THEIRS=OURS", param_hint="--column")
        if names.setdefault(theirs, ours) != ours:
            raise typer.BadParameter(f"the column {theirs!r} is given two meanings", param_hint="--column")
    chosen = ColumnChoices(names, ignored or ())
    try:
        # So that a slip is reported before the parameters, which may take a minute to load.
        position_layout(chosen)
    except InputError as error:
        raise typer.BadParameter(error.cause, param_hint="--column") from None
    return chosen
