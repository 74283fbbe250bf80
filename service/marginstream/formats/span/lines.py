"""The lines of a positional file, a block at a time, however it was saved."""

import codecs
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginstream.errors import InputError
from marginstream.formats.span.values import WARNINGS_MAX
from marginstream.messages.limits import PARAMETER_LINE_BYTES_MAX

BLOCK_BYTES = 1 << 21
_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class Block(NamedTuple):
    """The lines that are not empty."""

    text: bytes
    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    numbers: NDArray[np.int64]
    # The file ends here without a line break. Such a block has just that line.
    cut: bool

    def lines(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> Iterator[tuple[str, int]]:
        """A character a byte, since columns count bytes. A null is a blank, and lines of blanks are left out."""
        columns = (array[chosen].tolist() for array in (self.starts, self.lengths, self.numbers))
        for start, length, number in zip(*columns, strict=True):
            line = self.text[start : start + length].decode("latin-1").replace("\0", " ").rstrip()
            if line:
                yield line, number


def head_text(head: bytes) -> str:
    """The start of a file, for telling its kind."""
    if head.startswith(_UTF_16):
        return head.decode("utf-16", "replace")
    return head.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def blocks(stream: IO[bytes], name: str) -> Iterator[Block]:
    rest, number = b"", 1
    for chunk in _chunks(stream):
        text = rest + chunk
        # A CR at the end may be half of a CRLF.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
        text, rest = text[:end], text[end:]
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield _block(text, number, name, cut=False)
        number += text.count(b"\n")
        if len(rest) > PARAMETER_LINE_BYTES_MAX + 1:
            raise _too_long(name, number)
    # DOS marks the end of a file with 0x1A.
    if last := rest.rstrip(b"\r\x1a "):
        yield _block(last + b"\n", number, name, cut=b"\r" not in rest)


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    chunk = stream.read(BLOCK_BYTES)
    wide = codecs.getincrementaldecoder("utf-16")("replace") if chunk.startswith(_UTF_16) else None
    chunk = chunk.removeprefix(codecs.BOM_UTF8)
    while chunk:
        yield wide.decode(chunk).encode("latin-1", "replace") if wide else chunk
        chunk = stream.read(BLOCK_BYTES)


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


class SkippedTypes:
    """Warns of each unknown record type once."""

    def __init__(self, name: str, warn: Callable[[str], None]) -> None:
        self._name = name
        self._warn = warn
        self._seen: set[str] = set()

    def note(self, kind: str, line: int) -> None:
        if kind not in self._seen and len(self._seen) < WARNINGS_MAX:
            self._seen.add(kind)
            self._warn(f"{self._name}, line {line}: skipped the records of the unknown type {kind!r}")
