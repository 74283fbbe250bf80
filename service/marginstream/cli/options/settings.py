"""Flags that can also be given as environment variables."""

from typing import Any

import typer


def setting(name: str, text: str | None, *flags: str, **options: Any) -> Any:
    """Declares the variable MARGINSTREAM_NAME together with its flags. With no `flags`, the flag is `--name`."""
    variable = "MARGINSTREAM_" + name.upper().replace("-", "_")
    return typer.Option(*(flags or [f"--{name}"]), envvar=variable, help=text, **options)
