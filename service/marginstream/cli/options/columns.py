"""The flags that say what a position file's columns are, for every command that reads one."""

from collections.abc import Sequence
from typing import Annotated

import typer

from marginstream.cli.options.settings import setting
from marginstream.errors import InputError
from marginstream.formats.positions import ColumnChoices
from marginstream.formats.positions.columns import position_layout

ColumnFlag = Annotated[
    list[str] | None,
    setting(
        "column",
        "Read a column of the position file as one of ours, such as 'Acct Id=account'. Repeats.",
        metavar="THEIRS=OURS",
    ),
]
IgnoreColumnFlag = Annotated[
    list[str] | None,
    setting("ignore-column", "A column of the position file that moves no amount. Repeats.", metavar="THEIRS"),
]


def column_choices(renamed: Sequence[str] | None, ignored: Sequence[str] | None) -> ColumnChoices:
    names: dict[str, str] = {}
    for text in renamed or ():
        theirs, _, ours = (part.strip() for part in text.replace("＝", "=").rpartition("="))
        if not (theirs and ours):
            raise typer.BadParameter(f"{text!r} is not THEIRS=OURS", param_hint="--column")
        if names.setdefault(theirs, ours) != ours:
            raise typer.BadParameter(f"the column {theirs!r} is given two meanings", param_hint="--column")
    chosen = ColumnChoices(names, ignored or ())
    try:
        # Checking here reports a mistake before the parameters, which may take a minute to load.
        position_layout(chosen)
    except InputError as error:
        raise typer.BadParameter(error.cause, param_hint="--column") from None
    return chosen
