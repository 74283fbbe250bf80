"""The flags that name a parameter set and files of positions, balances and prices, and say how to read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from marginstream.cli.options.settings import setting
from marginstream.errors import InputError
from marginstream.formats.holdings import check_choices
from marginstream.formats.positions import ColumnChoices
from marginstream.plugins.labels import Scope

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
ParametersFlag = Annotated[
    list[Path], setting("parameters", "A parameter file, zip or folder. Repeats.", "--parameters", "-p")
]
DateFlag = Annotated[
    str | None,
    setting("date", "The day to take from folders. By default, that of the newest complete set.", metavar="YYYY-MM-DD"),
]
CycleFlag = Annotated[
    str | None,
    setting(
        "cycle",
        "The cycle to take from folders: 1100, 1300, 1600, 1700 or 1800, or a SPAN file's, such as s or i1.",
        metavar="HHMM",
    ),
]
OptionFlag = Annotated[
    list[str] | None, setting("option", "An option of the parameter set. Repeats.", metavar="NAME=VALUE")
]


def parse_options(options: Sequence[str] | None) -> dict[str, str]:
    parsed: dict[str, str] = {}
    for option in options or ():
        name, equals, value = (part.strip() for part in option.partition("="))
        if not (name and equals):
            raise typer.BadParameter(f"{option!r} is not NAME=VALUE", param_hint="--option")
        if parsed.setdefault(name, value) != value:
            raise typer.BadParameter(f"{name!r} is given two values", param_hint="--option")
    return parsed


@dataclass
class SetFlags:
    """The flags that choose one set among the files that are named, and give its options."""

    options: OptionFlag = None
    date: DateFlag = None
    cycle: CycleFlag = None

    def load(
        self,
        paths: Sequence[Path],
        scope: Scope | None = None,
        columns: ColumnChoices | None = None,
        house_figures: bool = True,
    ) -> "Calculation":
        """Loads the set, and says on standard error which one was taken."""
        # The engine takes a second to import, which `--help` and a mistake in the flags need not wait for.
        from marginstream.cli.calculation import Calculation

        return Calculation(
            paths, parse_options(self.options), self.date, self.cycle, scope, columns or ColumnChoices(), house_figures
        )


def _column_choices(
    renamed: Annotated[
        list[str] | None,
        setting(
            "column",
            "Read a column of a file as one of ours, such as 'Acct Id=account'. Repeats.",
            metavar="THEIRS=OURS",
        ),
    ] = None,
    ignored: Annotated[
        list[str] | None,
        setting("ignore-column", "A column that moves no amount. Repeats.", metavar="THEIRS"),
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
        check_choices(chosen)
    except InputError as error:
        raise typer.BadParameter(error.cause, param_hint="--column") from None
    return chosen


ColumnFlags = Annotated[ColumnChoices, _column_choices]
BalancesFlag = Annotated[
    Path | None,
    typer.Option(
        "--balances",
        help="A file of each account's cash and securities, or its collateral.",
        exists=True,
        dir_okay=False,
    ),
]


@dataclass
class ValuationFlags:
    """The files with which `Calculation.read_valued` values the accounts of a position file."""

    balances: BalancesFlag = None
    prices: Annotated[
        Path | None,
        typer.Option(
            "--prices", help="A file of prices. By default, the parameter set's.", exists=True, dir_okay=False
        ),
    ] = None


@dataclass
class CalculationFlags:
    columns: ColumnFlags
    scope: Annotated[
        Scope | None,
        setting(
            "scope", "VaR margin alone, with the add-on charge, or with SAM too. By default, all that the files allow."
        ),
    ] = None
    date: DateFlag = None
    cycle: CycleFlag = None
    options: OptionFlag = None

    def load(self, paths: Sequence[Path], *position_files: Path | None, house_figures: bool = True) -> "Calculation":
        """Reports a missing position file at once, rather than after the parameters, which may take a minute."""
        for path in filter(None, position_files):
            path.stat()
        return SetFlags(self.options, self.date, self.cycle).load(paths, self.scope, self.columns, house_figures)
