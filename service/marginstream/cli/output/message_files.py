"""Checks the files to which `replay` writes messages, before any of them is opened."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import typer

from marginstream.cli.options.change_files import STANDARD_INPUT
from marginstream.errors import InputError


def check_message_files(outputs: Mapping[str, Path], changes: Path, parameters: Sequence[Path]) -> None:
    """Takes the outputs by their flags. It refuses one that would replace an input or another output."""
    taken = {_identity(path): "a parameter file" for path in parameters}
    if changes != STANDARD_INPUT:
        taken[_identity(changes)] = "the file of changes itself"
    for name, stream in (("standard input", sys.stdin), ("standard output", sys.stdout)):
        with suppress(OSError, ValueError, AttributeError):
            status = os.fstat(stream.fileno())
            taken[status.st_dev, status.st_ino] = f"{name} too"
    for flag, path in outputs.items():
        if not path.parent.is_dir():
            raise InputError("its folder does not exist", str(path))
        # Writing to a device or a pipe replaces nothing.
        if path.exists() and not path.is_file():
            continue
        if (identity := _identity(path)) in taken:
            raise typer.BadParameter(f"is {taken[identity]}", param_hint=flag)
        if _may_be_parameters(path, parameters):
            raise typer.BadParameter("is in a folder of parameters, and may be one of them", param_hint=flag)
        taken[identity] = f"the file of {flag} too"


def _identity(path: Path) -> tuple[int, int] | Path:
    """This is the same for every name of one file, whether or not it exists yet."""
    if not path.exists():
        return path.resolve()
    status = path.stat()
    return status.st_dev, status.st_ino


def _may_be_parameters(path: Path, parameters: Sequence[Path]) -> bool:
    """What an earlier replay wrote there is empty or JSON, which no parameter file is."""
    places = path.resolve(), path.parent.resolve()
    if not path.exists() or not any(place.is_relative_to(one.resolve()) for one in parameters for place in places):
        return False
    with path.open("rb") as file:
        return file.read(1) not in (b"", b"{")
