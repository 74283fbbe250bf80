"""The flags that name a parameter set, for every command that takes one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from marginstream.cli.options.settings import setting
from marginstream.cli.output.compile_notice import announce_compiling
from marginstream.cli.output.console import say, warn
from marginstream.methods import Version
from marginstream.parameters import load_local
from marginstream.plugins.labels import Scope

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


def load_version(
    paths: Sequence[Path],
    options: Sequence[str] | None = None,
    date: str | None = None,
    cycle: str | None = None,
    scope: Scope | None = None,
) -> Version:
    """Loads the set that the flags name, and says on standard error which one was taken."""
    announce_compiling()
    return load_local(paths, options=parse_options(options), date=date, cycle=cycle, scope=scope, warn=warn, note=say)
