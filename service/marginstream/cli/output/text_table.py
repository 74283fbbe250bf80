"""Lays out aligned columns for a terminal. rich's tables take minutes on a large book, and read [ as markup."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain

from rich.cells import cell_len

from marginstream.cli.output.console import write_out
from marginstream.errors import printable
from marginstream.formats.results.table import Cell
from marginstream.formats.results.writers import csv_lines


def text_table(titles: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    """Numbers get thousands separators and are aligned right. A column with nothing in it is left out."""
    columns = list(zip(*rows, strict=True))
    shown = [_column(title, cells) for title, cells in zip(titles, columns, strict=False) if _has_values(cells)]
    for cells in zip(*shown, strict=True):
        yield ("  ".join(cells).rstrip() + "\n").encode()


def write_table(
    titles: Sequence[str], rows: Iterable[Sequence[Cell]], output_format: str | None, *, verbatim: bool = False
) -> None:
    """Writes a "table" or "csv" to standard output. By default it is a table only on a terminal."""
    if output_format == "table" or (output_format is None and sys.stdout.isatty()):
        write_out(text_table(titles, rows))
    else:
        write_out(csv_lines(chain([titles], rows), verbatim=verbatim))


def section(heading: str, titles: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Iterator[bytes]:
    """Yields a table under a heading, or nothing if it has no rows."""
    if listed := list(rows):
        yield b"\n" + line(heading)
        yield from text_table(titles, listed)


def line(text: str) -> bytes:
    return printable(text).encode() + b"\n"


def _has_values(cells: Sequence[Cell]) -> bool:
    return any(cell not in (None, "") for cell in cells)


def _column(title: str, cells: Sequence[Cell]) -> list[str]:
    texts = [title, "", *map(_text, cells)]
    widths = [len(text) if text.isascii() else cell_len(text) for text in texts]
    width = max(widths)
    texts[1], widths[1] = "-" * width, width
    if any(isinstance(cell, int | Decimal) for cell in cells):
        return [" " * (width - used) + text for text, used in zip(texts, widths, strict=True)]
    return [text + " " * (width - used) for text, used in zip(texts, widths, strict=True)]


def _text(cell: Cell) -> str:
    if cell is None:
        return ""
    if not isinstance(cell, str):
        return f"{cell:,}" if isinstance(cell, int) else f"{cell:,f}"
    return printable(cell)
