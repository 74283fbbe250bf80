"""The flags that name a parameter set, for every command that takes one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from marginstream import parameters
from marginstream.cli.output.console import say, warn
from marginstream.methods import Version

Paths = Annotated[
    list[Path],
    typer.Option(
        "--parameters", "-p", envvar="MARGINSTREAM_PARAMETERS", help="A parameter file, zip or folder. Repeats."
    ),
]
Date = Annotated[
    str | None,
    typer.Option(
        "--date",
        metavar="YYYY-MM-DD",
        envvar="MARGINSTREAM_DATE",
        help="The day to take from folders. By default, that of the newest complete set.",
    ),
]
Cycle = Annotated[
    str | None,
    typer.Option(
        "--cycle",
        metavar="HHMM",
        envvar="MARGINSTREAM_CYCLE",
        help="The cycle to take from folders: 1100, 1300, 1600, 1700 or 1800, or a SPAN file's, such as s or i1.",
    ),
]
Options = Annotated[
    list[str] | None,
    typer.Option(
        "--option", metavar="NAME=VALUE", envvar="MARGINSTREAM_OPTION", help="An option of the parameter set. Repeats."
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


def load(
    paths: Sequence[Path], options: Sequence[str] | None, date: str | None, cycle: str | None, scope: str | None = None
) -> Version:
    """Says on standard error which set was taken."""
    # It brings in numba, which `--help` should not wait for.
    from marginstream.cli.output.compile_notice import announce_compiling

    announce_compiling()
    return parameters.load_local(
        paths, options=parse_options(options), date=date, cycle=cycle, scope=scope, warn=warn, note=say
    )
