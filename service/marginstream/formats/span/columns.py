"""Declares fixed-width records. Reading, writing and error messages all come from the declaration."""

import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache
from typing import ClassVar, Generic, Self, TypedDict, TypeVar, Unpack, overload

from marginstream.errors import InputError
from marginstream.formats.values import quoted

T_co = TypeVar("T_co", covariant=True)


class Record:
    """One line. Fields are read when asked for, and a line may stop short of them."""

    ID: ClassVar[str]

    __slots__ = ("file", "line", "place", "text")

    def __init__(self, text: str, file: str, line: int, place: int = 0) -> None:
        self.text = text
        self.file = file
        self.line = line
        # For fields that repeat along the line, this says which repeat is read.
        self.place = place

    def at(self, place: int) -> Self:
        return type(self)(self.text, self.file, self.line, place)

    def each(self, *columns: "Column[object]") -> Iterator[Self]:
        """Yields the record at each place where one of these repeated columns is filled in."""
        for place in range(columns[0].times):
            record = self.at(place)
            if any(column.raw(record).strip(" 0") for column in columns):
                yield record

    def error(self, column: "Column[object]", cause: str) -> InputError:
        first = column.first + column.every * self.place
        where = f"column {first}" if column.width == 1 else f"columns {first}-{first + column.width - 1}"
        return InputError(cause, self.file, self.line, f"{where} ({column.name.replace('_', ' ')})")

    @classmethod
    @cache
    def width(cls) -> int:
        return max(column.end for name in dir(cls) if isinstance(column := getattr(cls, name, None), Column))

    @classmethod
    def write(cls, **fields: object) -> str:
        """Writes a line without trailing blanks. A repeated field takes a list, and None leaves a field blank."""
        line = list(cls.ID.ljust(cls.width()))
        for name, given in fields.items():
            column = getattr(cls, name)
            for place, value in enumerate(given if isinstance(given, list) else [given]):
                if value is not None:
                    text = column.format(value)
                    if len(text) != column.width or place >= column.times:
                        raise ValueError(f"{value!r} does not fit {cls.__name__}.{name}")
                    start = column.first - 1 + column.every * place
                    line[start : start + column.width] = text
        return "".join(line).rstrip() + "\n"


class _Options(TypedDict, total=False):
    every: int
    times: int
    required: bool


class Column(Generic[T_co]):
    """A field. Columns count from 1 and include `last`. A repeated field comes again `every` so many columns."""

    def __init__(
        self, first: int, last: int | None = None, *, every: int = 0, times: int = 1, required: bool = False
    ) -> None:
        self.required = required
        self.first = first
        self.width = (last or first) - first + 1
        self.every = every
        self.times = times
        self.end = first + self.width - 1 + every * (times - 1)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, record: None, owner: type) -> Self: ...
    @overload
    def __get__(self, record: Record, owner: type) -> T_co: ...
    def __get__(self, record: Record | None, owner: type) -> Self | T_co:
        return self if record is None else self.read(record)

    def read(self, record: Record) -> T_co:
        try:
            return self.parse(self.raw(record))
        except ValueError as error:
            raise record.error(self, str(error)) from None

    def raw(self, record: Record) -> str:
        start = self.first - 1 + self.every * record.place
        return record.text[start : start + self.width].ljust(self.width)

    def parse(self, text: str) -> T_co:
        raise NotImplementedError

    def format(self, value: object) -> str:
        return str(value).ljust(self.width)


class Text(Column[str]):
    """A text field. `check` returns the canonical form of a value that is not blank, or raises ValueError."""

    def __init__(
        self, first: int, last: int | None = None, *, check: Callable[[str], str] = str, **options: Unpack[_Options]
    ) -> None:
        super().__init__(first, last, **options)
        self.check = check

    def parse(self, text: str) -> str:
        text = text.strip(" ")
        if not text and self.required:
            raise ValueError("it is blank")
        return text and self.check(text)


class Whole(Column[int]):
    """A right-aligned whole number. Blank is 0 unless it is `required`. A `signed` one may start with a sign."""

    decimals = 0

    def __init__(
        self, first: int, last: int | None = None, *, signed: bool = False, **options: Unpack[_Options]
    ) -> None:
        super().__init__(first, last, **options)
        self.signed = signed

    def parse(self, text: str) -> int:
        if text.isdecimal():
            return int(text)
        if not text.strip(" "):
            if self.required:
                raise ValueError("it is blank")
            return 0
        if not re.fullmatch(r" *([+-] *)?\d+ *" if self.signed else r" *\d+ *", text):
            raise ValueError(f"{quoted(text)} is not a number{'' if self.signed else ' without a sign'}")
        digits = text.rstrip(" ")
        if len(text) - len(digits) > self.decimals:
            raise ValueError(f"{quoted(text)} stops before its last column, so it is cut short or misplaced")
        return int(digits.ljust(self.width, "0").replace(" ", ""))

    def format(self, value: object) -> str:
        return f"{value:0{self.width}d}"


class Number(Column[Decimal]):
    """A `Whole` with an implied point. Blanks may stand for zeros at the end of its fraction."""

    def __init__(
        self, first: int, last: int, decimals: int = 0, *, signed: bool = False, **options: Unpack[_Options]
    ) -> None:
        super().__init__(first, last, **options)
        self._digits = Whole(first, last, required=self.required, signed=signed)
        self._digits.decimals = self.decimals = decimals

    def parse(self, text: str) -> Decimal:
        return Decimal(self._digits.parse(text)).scaleb(-self.decimals)

    def format(self, value: object) -> str:
        digits = Decimal(str(value)).scaleb(self.decimals)
        return self._digits.format(int(digits)) if digits == int(digits) else ""


class Exponent(Column[int]):
    """A power of ten, with its sign before or after it."""

    def parse(self, text: str) -> int:
        found = re.fullmatch(r"([+-]?)0*(\d?)([+-]?)", text.replace(" ", ""))
        if not found or (found[1] and found[3]):
            raise ValueError(f"{quoted(text)} is not a power of ten from -9 to 9")
        return int(f"{found[1]}{found[3]}0{found[2]}")
