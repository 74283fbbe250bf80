"""Tells a person why a first run is slow."""

import sys
from functools import cache

from numba.core import event

from marginstream.cli.output.console import say


class _Notice(event.Listener):  # type: ignore[misc]
    """Speaks once, when compiling starts. numba sends no event for a kernel that it finds in its cache."""

    _said = False

    def on_start(self, _: object) -> None:
        if not self._said:
            self._said = True
            say("Compiling the kernels, which may take a minute. They are kept for later runs")

    def on_end(self, _: object) -> None:
        pass


@cache
def announce_compiling() -> None:
    """Arranges for the notice to be shown, if standard error is a terminal."""
    if sys.stderr.isatty():
        event.register("numba:compile", _Notice())
