"""Reads the lines of a positional file a block at a time, however the file was saved."""

from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.errors import InputError
from marginstream.formats.text import open_text
from marginstream.messages.limits import PARAMETER_LINE_BYTES_MAX

BLOCK_BYTES = 1 << 21


class Block(NamedTuple):
    """A piece of a file, with the start, the length and the number of each line in it that is not empty."""

    text: bytes
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    numbers: NDArray[np.int64]
    # This is true if the file ends here without a line break. Such a block holds only that last line.
    cut: bool

    def lines(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> Iterator[tuple[str, int]]:
        """Yields each chosen line that is not blank, with its number. A byte is a character, and NUL is a blank."""
        columns = (array[chosen].tolist() for array in (self.starts, self.lengths, self.numbers))
        for start, length, number in zip(*columns, strict=True):
            line = self.text[start : start + length].decode("latin-1").replace("\0", " ").rstrip()
            if line:
                yield line, number


def blocks(stream: IO[bytes], name: str) -> Iterator[Block]:
    rest, number = b"", 1
    with open_text(stream, "replace") as file:
        while chunk := file.read(BLOCK_BYTES):
            lines, line_feed, rest = (rest + chunk.encode("latin-1", "replace")).rpartition(b"\n")
            if line_feed:
                yield _block(lines + line_feed, number, name, cut=False)
                number += lines.count(b"\n") + 1
            if len(rest) > PARAMETER_LINE_BYTES_MAX:
                raise _too_long(name, number)
    # DOS marks the end of a file with Ctrl-Z.
    if last := rest.rstrip(b"\x1a "):
        yield _block(last + b"\n", number, name, cut=True)


def _block(text: bytes, first_number: int, name: str, cut: bool) -> Block:
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    lengths = np.diff(ends, prepend=-1) - 1
    if lengths.max(initial=0) > PARAMETER_LINE_BYTES_MAX:
        raise _too_long(name, first_number + int(np.argmax(lengths > PARAMETER_LINE_BYTES_MAX)))
    filled = np.flatnonzero(lengths)
    return Block(text, (ends - lengths)[filled], lengths[filled], filled + first_number, cut)


def _too_long(name: str, number: int) -> InputError:
    return InputError(f"the line is longer than the limit of {PARAMETER_LINE_BYTES_MAX:,} bytes", name, number)


def check_columns(text: str, name: str, line: int) -> None:
    """Refuses a line whose fields may not stand where they seem to."""
    if text.startswith(" "):
        raise InputError("the line starts with a blank, so its columns are uncertain", name, line, "column 1")
    if not (text.isascii() and text.isprintable()):
        column = next(place for place, letter in enumerate(text, 1) if not " " <= letter <= "~")
        cause = "a tab or a character outside ASCII makes the columns after it uncertain"
        raise InputError(cause, name, line, f"column {column}")
