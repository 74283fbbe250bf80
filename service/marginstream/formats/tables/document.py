"""A file's header part and records, and what is wrong with them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

from marginstream.errors import InputError
from marginstream.formats.tables.cells import iso_date, shown, trim
from marginstream.formats.tables.layout import COLUMNS_MAX, Columns, Layout

PROBLEMS_MAX = 50

# Its line, or its place in the JSON array; its columns; and a cell for each, then a blank one.
Record = tuple[int, Columns, list[str]]


class Document(ABC):
    """Read `records()` to the end: it raises one InputError for all that was refused on the way."""

    decimal_comma = False

    def __init__(self, name: str, layout: Layout, warn: Callable[[str], None]) -> None:
        self.name = name
        self.layout = layout
        self.header: dict[str, str] = {}
        self._warn = warn
        self._problems: list[InputError] = []
        self._ignored: set[str] = set()
        # For each ignored column, where it first held a side; None once it has held anything else.
        self._sides: dict[str, int | None] = {}
        self._warnings: dict[str, tuple[InputError, int]] = {}

    @abstractmethod
    def _records(self) -> Iterator[Record]: ...

    def records(self) -> Iterator[Record]:
        for record in self._records():
            number, columns, cells = record
            for place in columns.unknown:
                if cells[place] and trim(cells[place]):
                    self._take_unknown(number, columns, place, cells[place])
            yield record
        for column, first in self._sides.items():
            if first is not None:
                self.refuse(first, column, "this column is unknown, and says buy or sell. Name it side, or remove it")
        if self._problems:
            raise self._refusal(f"{len(self._problems)} errors")

    def error(self, number: int, column: str | None, cause: str) -> InputError:
        return InputError(cause, self.name, number, column)

    def refuse(self, number: int, column: str | None, cause: str) -> None:
        self._problems.append(self.error(number, column, cause))
        if len(self._problems) == PROBLEMS_MAX:
            raise self._refusal(f"stopped at the first {PROBLEMS_MAX} errors")

    def doubt(self, kind: str, number: int, column: str | None, cause: str) -> None:
        """Keeps the first warning of each kind for `give_warnings`, and counts the rest."""
        first, count = self._warnings.get(kind) or (self.error(number, column, cause), 0)
        self._warnings[kind] = first, count + 1

    def give_warnings(self) -> None:
        for first, count in self._warnings.values():
            self._warn(f"{first} (and {count - 1:,} more like it)" if count > 1 else str(first))

    def _refusal(self, summary: str) -> InputError:
        if len(self._problems) == 1:
            return self._problems[0]
        return InputError("\n  ".join([f"{summary}:", *map(str, self._problems)]), self.name)

    def _take_unknown(self, number: int, columns: Columns, place: int, cell: str) -> None:
        title = columns.titles[place]
        column = shown(title) if title else f"column {place + 1}"
        self._ignore(number, title, column)
        if self.layout.is_side(cell):
            self._sides.setdefault(column, number)
        else:
            self._sides[column] = None
            columns.unknown = [other for other in columns.unknown if other != place]

    def _ignore(self, number: int, title: str, column: str) -> None:
        if title in self._ignored:
            return
        self._ignored.add(title)
        if len(self._ignored) > COLUMNS_MAX:
            raise InputError(f"has more than {COLUMNS_MAX:,} columns", self.name)
        if why := self.layout.why_not_ignored(title):
            self._sides[column] = None
            self.refuse(number, column, f"this column is unknown, and {why}")
        else:
            self.doubt(title, number, column, "unknown column, ignored")

    def _take_header(self, number: int, columns: Columns, cells: Sequence[str]) -> None:
        for column in self.layout.header:
            place = columns.places.get(column, len(cells))
            if place >= len(cells) or not (text := trim(cells[place])):
                continue
            if column != "BusinessDate":
                self.header.setdefault(column, text)
                continue
            day = iso_date(text) or text
            if self.header.setdefault(column, day) != day:
                self.refuse(number, column, f"{shown(day)} follows {shown(self.header[column])}; give one day a file")
