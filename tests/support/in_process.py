"""Runs a command in this process, which spares a test the second that importing the engine takes."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

import pytest

from marginstream.cli import main


class Done(NamedTuple):
    out: str
    err: str


def command(*arguments, status=0, terminal=False):
    """Runs the command, checks its exit status, and returns what it wrote, with its line ends untouched."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    out.isatty = lambda: terminal
    argv = ["marginstream", *map(str, arguments)]
    with (
        patch.object(sys, "argv", argv),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as exited,
    ):
        main()
    assert exited.value.code == status, err.getvalue()
    return Done(out.buffer.getvalue().decode(), err.getvalue())
