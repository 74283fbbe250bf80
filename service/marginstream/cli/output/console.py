"""Writes data to standard output and messages to standard error, and defines the exit statuses."""

import sys
from collections.abc import Callable, Iterable, Sequence

from marginstream.errors import InputError, printable

# The input was refused, and nothing was written.
REFUSED = 1
# The output was written, but something in it is incomplete, failed, rejected or different.
NOT_ALL_WELL = 3

_WARNINGS_SHOWN_MAX = 20


def say(text: str) -> None:
    """Prints one or more lines for the user on standard error."""
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def warn_of_each(texts: Sequence[str]) -> None:
    """Gives the first few of some warnings of one kind, and counts the rest."""
    for text in texts[:_WARNINGS_SHOWN_MAX]:
        warn(text)
    if len(texts) > _WARNINGS_SHOWN_MAX:
        warn(f"and {len(texts) - _WARNINGS_SHOWN_MAX:,} more")


def write_out(chunks: Iterable[bytes]) -> None:
    sys.stdout.buffer.writelines(chunks)
    sys.stdout.buffer.flush()


def run(command: Callable[[], object]) -> None:
    """Runs a command, and turns refused input into a message and an exit status."""
    try:
        command()
    except InputError as error:
        say(f"error: {error}")
        sys.exit(REFUSED)
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(REFUSED)
