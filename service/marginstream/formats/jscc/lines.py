"""Reads a JSCC parameter file as numbered lines, and its lines as typed records."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, TypeVar

from marginstream.errors import InputError, Report
from marginstream.formats.jscc.layouts import DATE, DAY, Field, Record
from marginstream.formats.text import has_wide_mark
from marginstream.formats.values import quoted
from marginstream.messages.limits import PARAMETER_LINE_BYTES_MAX
from marginstream.methods.skipped_records import TYPES_MAX, with_type

T = TypeVar("T")

CUT_SHORT = "the file may have been cut short"
# A chunk is small enough to stay in the processor's cache between being read and being scanned.
_CHUNK_BYTES = 256 * 1024
# An unknown type goes by its Record Name if that is fit to stand in a reason and an option, or else by its Record ID.
_RECORD_NAME = re.compile(r"[A-Z][A-Z0-9_-]{0,29}")
_CARRIAGE_RETURN = "a carriage return stands inside the line; lines must end in CRLF or LF"


def split(line: str) -> list[str]:
    """Returns the cells of a line, or none if all are empty."""
    cells = next(csv.reader([line.strip()], strict=True)) if '"' in line else line.split(",")
    cells = list(map(str.strip, cells))
    return cells if any(cells) else []


class Lines:
    """Reads forwards in bounded memory. `buffer[position:end]` holds the whole lines that are yet to be taken."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.name = name
        self.buffer = bytearray(PARAMETER_LINE_BYTES_MAX + _CHUNK_BYTES)
        self.position = 0
        self.end = 0
        # This is the number of the line that was taken last.
        self.number = 0
        # This is true if a comment has come since the last line with cells.
        self.after_comment = False
        # These are the names of the unknown record types that have been skipped.
        self.skipped: tuple[str, ...] = ()
        # These are the fields of the DATE record, and the type of the record that was taken last.
        self.date: list[str] = []
        self.record: Record | None = None
        self._filled = 0
        self._stream = stream

    def error(self, cause: str, field: Field | None = None, line: int | None = None) -> InputError:
        return InputError(cause, self.name, line or self.number or None, field.name if field else None)

    def fill(self) -> bool:
        """Reads on until there is a whole line to take. Returns False at the end of the file."""
        while self.position == self.end:
            rest = self.buffer[self.end : self._filled]
            if len(rest) > PARAMETER_LINE_BYTES_MAX:
                raise self._too_long(self.number + 1)
            chunk = self._stream.read(_CHUNK_BYTES)
            if not self.number and has_wide_mark(chunk):
                raise self.error("the file is in UTF-16, not UTF-8", line=1)
            if not chunk:
                if b"\r" in rest.strip():
                    raise self.error(_CARRIAGE_RETURN, line=self.number + 1)
                if rest.strip():
                    raise self.error(f"the last line has no line break; {CUT_SHORT}", line=self.number + 1)
                return False
            self._filled = len(rest) + len(chunk)
            with memoryview(self.buffer) as view:
                view[: len(rest)] = rest
                view[len(rest) : self._filled] = chunk
            self.position, self.end = 0, self.buffer.rfind(b"\n", 0, self._filled) + 1
        return True

    def rows(self) -> Iterator[list[str]]:
        """Yields the cells of each line that is neither empty nor a comment."""
        while self.position < self.end or self.fill():
            start = self.position
            self.position = self.buffer.index(b"\n", start) + 1
            self.number += 1
            if self.position - start > PARAMETER_LINE_BYTES_MAX:
                raise self._too_long(self.number)
            line = self.buffer[start : self.position].decode(errors="surrogateescape").lstrip("\ufeff")
            if "\r" in line.strip():
                raise self.error(_CARRIAGE_RETURN)
            if line.startswith(("#", '"#')):
                self.after_comment = True
                continue
            try:
                cells = split(line)
            except csv.Error:
                raise self.error("a quote is not closed at the end of its field") from None
            if cells and (";" in cells[0] or "\t" in cells[0]):
                raise self.error("fields are separated by semicolons or tabs, not commas")
            if cells:
                self.after_comment = False
                yield cells

    def records(self, layout: Sequence[Record], warn: Report) -> Iterator[tuple[Record, list[Any]]]:
        """Yields each line's type and the values of its fields, except the DATE record's, which go in `date`.

        Further columns and unknown types are skipped.
        """
        by_id = {record.id: record for record in layout}
        unknown: dict[str, int] = {}
        skipped = 0
        for cells in self.rows():
            record = by_id.get(cells[0])
            name = cells[1].upper() if len(cells) > 1 else ""
            if record and name in record.names:
                record = self.record = record.form_of(cells[2:]) if record.older_form else record
                values = self.parse(record.fields, cells[2:])
                if record.name != DATE.name:
                    yield record, values
                elif self.date:
                    raise self.error("a second DATE record; two files may have been joined", DAY)
                else:
                    self.date = values
            elif record:
                raise self.error(f"type {record.id} is {record.name} here, not {quoted(name)}", Field("Record Name"))
            elif not (name and cells[0].isdecimal() and len(cells[0]) <= 3):
                raise self.error(f"{quoted(cells[0])} is not a record type", Field("Record ID"))
            elif any(name in known.names for known in layout):
                raise self.error(f"{cells[0]} is not the type of {name} records", Field("Record ID"))
            else:
                skipped += 1
                self.skipped = with_type(self.skipped, name if _RECORD_NAME.fullmatch(name) else cells[0])
                if len(unknown) < TYPES_MAX:
                    unknown.setdefault(cells[0], self.number)
        if skipped:
            types = ", ".join(f"{record_id} (first on line {line})" for record_id, line in unknown.items())
            warn(f"{self.name}: skipped {skipped:,} line{'s' * (skipped > 1)} of unknown record type {types}")

    def table(self, header: list[str], columns: Sequence[Field]) -> Iterator[list[Any]]:
        """Yields the values of these columns in each row below a header row that names them all."""
        places = [[title.casefold() for title in header].index(column.name.casefold()) for column in columns]
        for cells in self.rows():
            # Columns are found by place, so a row of another width would be misread.
            if len(cells) != len(header):
                raise self.error(f"the row has {len(cells)} columns, but the header has {len(header)}")
            yield self.parse(columns, [cells[place] for place in places])

    def put(self, found: dict[str, T], field: Field, key: str, value: T) -> None:
        """Stores the last record's value under its key, and refuses a second record with that key."""
        if self.record and key in found:
            raise self.error(f"{key} has a second {self.record.name} record", field)
        found[key] = value

    def require(self, record: Record, found: object) -> None:
        if not found:
            raise self.error(f"there is no {record.name} record; {CUT_SHORT}" if self.number else "the file is empty")

    def parse(self, fields: Sequence[Field], cells: list[str]) -> list[Any]:
        values = []
        for place, field in enumerate(fields):
            if place < len(cells) and cells[place]:
                try:
                    values.append(field.parse(cells[place]))
                except ValueError as error:
                    raise self.error(str(error) if _is_text(cells[place]) else "it is not UTF-8", field) from None
            elif field.optional:
                values.append("")
            else:
                raise self.error("it is blank" if place < len(cells) else "the line ends before this field", field)
        return values

    def _too_long(self, line: int) -> InputError:
        return self.error(f"the line is longer than the limit of {PARAMETER_LINE_BYTES_MAX // 1024} KiB", line=line)


def _is_text(cell: str) -> bool:
    """Says whether a cell was valid UTF-8. Other bytes are decoded as surrogates, since a comment may have them."""
    return not any("\udc80" <= character <= "\udcff" for character in cell)
