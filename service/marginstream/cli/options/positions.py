"""The argument that names a position file, and the flags that say how to read and margin it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from marginstream.cli.options.parameters import CycleFlag, DateFlag, OptionFlag, ScopeFlag, SetFlags
from marginstream.cli.options.settings import setting
from marginstream.errors import InputError
from marginstream.formats.positions import ColumnChoices
from marginstream.formats.positions.columns import position_layout

if TYPE_CHECKING:
    from marginstream.cli.calculation import Calculation

PositionsArgument = Annotated[
    Path,
    typer.Argument(
        metavar="POSITIONS", help="JSCC's position CSV or JSON, a plain CSV or .xlsx, or a SPAN portfolio file."
    ),
]
VerbatimFlag = Annotated[
    bool, setting("verbatim", "In CSV, put no apostrophe before text that a spreadsheet would run as a formula.")
]


def _column_choices(
    renamed: Annotated[
        list[str] | None,
        setting(
            "column",
            "Read a column of the position file as one of ours, such as 'Acct Id=account'. Repeats.",
            metavar="THEIRS=OURS",
        ),
    ] = None,
    ignored: Annotated[
        list[str] | None,
        setting("ignore-column", "A column of the position file that moves no amount. Repeats.", metavar="THEIRS"),
    ] = None,
) -> ColumnChoices:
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


ColumnFlags = Annotated[ColumnChoices, _column_choices]


@dataclass
class CalculationFlags:
    columns: ColumnFlags
    scope: ScopeFlag = None
    date: DateFlag = None
    cycle: CycleFlag = None
    options: OptionFlag = None

    def load(self, paths: Sequence[Path], *position_files: Path | None) -> "Calculation":
        """Reports a missing position file at once, rather than after the parameters, which may take a minute."""
        for path in filter(None, position_files):
            path.stat()
        return SetFlags(self.options, self.date, self.cycle).load(paths, self.scope, self.columns)
