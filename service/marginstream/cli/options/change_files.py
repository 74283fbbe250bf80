"""Opens a file of position changes, or standard input."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from marginstream.formats.change_lines import read_change_lines
from marginstream.formats.containers import members

STANDARD_INPUT = Path("-")


def name_of(path: Path) -> str:
    return "standard input" if path == STANDARD_INPUT else str(path)


def holds_lines(path: Path, tells: Callable[[str, bytes], bool]) -> bool:
    """Asks `tells` about a file's name and first bytes. A pipe cannot be looked into, and is taken to hold lines."""
    if path == STANDARD_INPUT or not path.is_file():
        return True
    with path.open("rb") as stream:
        return tells(path.name, b"".join(member.head() for member in members(stream, str(path))[:1]))


def change_lines(path: Path) -> Iterator[tuple[int, bytes]]:
    if path == STANDARD_INPUT:
        yield from read_change_lines(sys.stdin.buffer, name_of(path))
        return
    with path.open("rb") as file:
        if not file.seekable():
            yield from read_change_lines(file, str(path))
            return
        for member in members(file, str(path)):
            with member.open() as stream:
                yield from read_change_lines(stream, str(path))
