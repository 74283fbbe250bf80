"""Reads the lines of a positional file, however the file was saved."""

from collections.abc import Iterator
from functools import partial
from typing import IO

from marginstream.errors import InputError
from marginstream.formats.text import open_text
from marginstream.messages.limits import PARAMETER_LINE_BYTES_MAX


def numbered_lines(stream: IO[bytes], name: str) -> Iterator[tuple[int, str, bool]]:
    """Yields each line's number, its text, and whether the file ends in it without a line break."""
    with open_text(stream, "replace") as file:
        for number, line in enumerate(iter(partial(file.readline, PARAMETER_LINE_BYTES_MAX + 1), ""), 1):
            if line[-1] == "\n":
                yield number, line[:-1], False
            elif len(line) > PARAMETER_LINE_BYTES_MAX:
                cause = f"the line is longer than the limit of {PARAMETER_LINE_BYTES_MAX:,} bytes"
                raise InputError(cause, name, number)
            # DOS marks the end of a file with Ctrl-Z.
            elif last := line.rstrip("\x1a "):
                yield number, last, True


def trimmed(line: str) -> str:
    """Drops the blanks at the end of a line. NUL counts as a blank."""
    return line.replace("\0", " ").rstrip()


def check_columns(text: str, name: str, line: int) -> None:
    """Refuses a line whose fields may not stand where they seem to."""
    if text.startswith(" "):
        raise InputError("the line starts with a blank, so its columns are uncertain", name, line, "column 1")
    if not (text.isascii() and text.isprintable()):
        column = next(place for place, letter in enumerate(text, 1) if not " " <= letter <= "~")
        cause = "a tab or a character outside ASCII makes the columns after it uncertain"
        raise InputError(cause, name, line, f"column {column}")
