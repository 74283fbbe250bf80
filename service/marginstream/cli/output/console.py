"""Exit statuses, and the messages that go with them."""

import sys
from collections.abc import Callable

from marginstream.errors import InputError

REFUSED = 1  # Input refused, nothing written.
NOT_ALL_WELL = 3  # Written, but something is incomplete, failed, rejected or different.


def say(text: str) -> None:
    """A line for the person, on standard error. Control characters in users' text do not reach the terminal."""
    shown = "".join(c if c.isprintable() or c in "\n　" else c.encode("unicode_escape").decode() for c in text)
    print(shown, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def run(command: Callable[[], object]) -> None:
    try:
        command()
    except InputError as error:
        say(f"error: {error}")
        sys.exit(REFUSED)
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(REFUSED)
