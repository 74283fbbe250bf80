"""The flags that name a parameter set, for every command that takes one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from marginstream.cli.options.settings import setting
from marginstream.formats.positions import ColumnChoices
from marginstream.plugins.labels import Scope

if TYPE_CHECKING:
    from marginstream.cli.calculation import Calculation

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
ScopeFlag = Annotated[
    Scope | None,
    setting(
        "scope", "VaR margin alone, with the add-on charge, or with SAM too. By default, all that the files allow."
    ),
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
        self, paths: Sequence[Path], scope: Scope | None = None, columns: ColumnChoices | None = None
    ) -> "Calculation":
        """Loads the set, and says on standard error which one was taken."""
        # The engine takes a second to import, which `--help` and a mistake in the flags need not wait for.
        from marginstream.cli.calculation import Calculation

        return Calculation(paths, parse_options(self.options), self.date, self.cycle, scope, columns or ColumnChoices())
