"""Finds the header part and the records in JSON."""

import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from marginstream.errors import InputError, Report
from marginstream.formats.tables.document import Document, Record
from marginstream.formats.tables.layout import COLUMNS_MAX, Columns, Layout
from marginstream.formats.values import quoted
from marginstream.messages.limits import NESTING_MAX
from marginstream.messages.names import plain_word

_TOO_DEEP = f"is nested more than {NESTING_MAX} levels deep"
_SHAPES_MAX = 10_000
# The group captures an escaped surrogate that has no partner, which could not be written out as UTF-8.
_ESCAPES = re.compile(rb"\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(\\ud[89a-f]\w\w)", re.IGNORECASE)


class _Object(NamedTuple):
    """A JSON object. Unlike a dict, it keeps both values of a repeated key, so that the repeat can be refused."""

    keys: tuple[str, ...]
    values: tuple[object, ...]


class Objects(Document):
    def __init__(self, utf8: bytes, name: str, layout: Layout, warn: Report) -> None:
        super().__init__(name, layout, warn)
        self._arrays: list[list[object]] = []
        root = _parse(utf8, name)
        if isinstance(root, list):
            self._arrays.append(root)
        elif isinstance(root, _Object):
            self._search(root, 1)
        if len(self._arrays) != 1:
            raise InputError(f"needs one array named {layout.arrays[0]!r}, and has {len(self._arrays)}", name)

    def place(self, number: int) -> str:
        return f"{self.layout.arrays[0]} {number}"

    def error(self, number: int, column: str | None, cause: str) -> InputError:
        place = ", ".join(part for part in (number and self.place(number), column) if part)
        return InputError(cause, self.name, None, place)

    def _search(self, parent: _Object, depth: int) -> None:
        """Looks through an object, at any depth, for the header's values and the array of records."""
        if depth > NESTING_MAX:
            raise InputError(_TOO_DEEP, self.name)
        for key, value in zip(parent.keys, parent.values, strict=True):
            if self.layout.is_ignored(key):
                continue
            column = self.layout.column(key)
            if isinstance(value, _Object):
                self._search(value, depth + 1)
            elif isinstance(value, list) and plain_word(key) in self.layout.arrays:
                self._arrays.append(value)
            elif isinstance(value, list) or (column and column not in self.layout.header):
                raise InputError(f"is outside the array named {self.layout.arrays[0]!r}", self.name, None, quoted(key))
            elif column:
                self._take_header(0, Columns(self.layout, [key]), [_text(value)])
            elif value:
                self.add_warning("key", 0, quoted(key), "unknown key, ignored")

    def _records(self) -> Iterator[Record]:
        shapes: dict[tuple[str, ...], Columns] = {}
        for number, item in enumerate(self._arrays[0], 1):
            if not isinstance(item, _Object):
                self.refuse(number, None, "is not an object")
                continue
            columns = shapes.get(item.keys) or shapes.setdefault(item.keys, Columns(self.layout, item.keys))
            if columns.repeated:
                self.refuse(number, None, columns.repeated)
            elif nested := [key for key, value in zip(*item, strict=True) if self._is_nested(key, value)]:
                self.refuse(number, quoted(nested[0]), "must be text or a number, not an array or an object")
            else:
                yield number, columns, [*map(_text, item.values), ""]

    def _is_nested(self, key: str, value: object) -> bool:
        return isinstance(value, list | _Object) and not self.layout.is_ignored(key)


def _text(value: object) -> str:
    """Returns a value as a cell. Null is blank, as is an array or object, which only an ignored key may hold."""
    return value if isinstance(value, str) else json.dumps(value) if isinstance(value, bool) else ""


def _parse(utf8: bytes, name: str) -> object:
    shapes: dict[tuple[str, ...], tuple[str, ...]] = {}

    def to_object(pairs: list[tuple[str, object]]) -> _Object:
        keys, values = zip(*pairs, strict=True) if pairs else ((), ())
        if len(keys) > COLUMNS_MAX or len(shapes) > _SHAPES_MAX:
            raise InputError(f"has over {COLUMNS_MAX:,} keys in an object, or {_SHAPES_MAX:,} sets of keys", name)
        return _Object(shapes.setdefault(keys, keys), values)

    if b"\\" in utf8 and (half := next((match for match in _ESCAPES.finditer(utf8) if match[1]), None)):
        raise InputError(f"{half[1].decode()} is half of a character", name, utf8.count(b"\n", 0, half.start()) + 1)
    try:
        # Numbers stay text, so that none is rounded. In JSON 1.000 can only mean one.
        return json.loads(
            utf8.decode(), object_pairs_hook=to_object, parse_int=str, parse_float=_decimal, parse_constant=str
        )
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {error.msg.removesuffix(' at')}"
        if error.msg == "Extra data":
            cause = "has more than one JSON value; for position changes, one a line, use `marginstream replay`"
        raise InputError(cause, name, error.lineno, f"column {error.colno}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP, name) from None


def _decimal(text: str) -> str:
    units, _, decimals = text.partition(".")
    return f"{units}.0" if decimals and not decimals.strip("0") else text
