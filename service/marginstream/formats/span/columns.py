"""Declares fixed-width records. Reading, writing and error messages all come from the declaration."""

import re
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from functools import cache
from typing import ClassVar, Generic, Self, TypeVar, overload

from marginstream.errors import InputError
from marginstream.formats.values import quoted

T_co = TypeVar("T_co", covariant=True)


@dataclass(eq=False)
class Record:
    """One line. Fields are read when asked for, and a line may stop short of them."""

    ID: ClassVar[str]

    text: str
    file: str
    line: int
    # For fields that repeat along the line, this says which repeat is read.
    place: int = 0

    def at(self, place: int) -> Self:
        return type(self)(self.text, self.file, self.line, place)

    def each(self, *columns: "Column[object]") -> Iterator[Self]:
        """Yields the record at each place where one of these repeated columns is filled in."""
        for place in range(columns[0].times):
            record = self.at(place)
            if any(column.raw(record).strip(" 0") for column in columns):
                yield record

    def error(self, column: "Column[object]", cause: str) -> InputError:
        span = column.span(self.place)
        where = f"column {span.stop}" if column.width == 1 else f"columns {span.start + 1}-{span.stop}"
        return InputError(cause, self.file, self.line, f"{where} ({column.name.replace('_', ' ')})")

    @classmethod
    @cache
    def width(cls) -> int:
        return max(column.end for name in dir(cls) if isinstance(column := getattr(cls, name, None), Column))

    @classmethod
    def write(cls, **fields: object) -> str:
        """Writes a line without trailing blanks. A repeated field takes a list, None is blank, and a bool is Y or N."""
        line = list(cls.ID.ljust(cls.width()))
        for name, given in fields.items():
            column = getattr(cls, name)
            for place, value in enumerate(given if isinstance(given, list) else [given]):
                if value is not None:
                    text = column.format(value)
                    if len(text) != column.width or place >= column.times:
                        raise ValueError(f"{value!r} does not fit {cls.__name__}.{name}")
                    line[column.span(place)] = text
        return "".join(line).rstrip() + "\n"


@dataclass(eq=False)
class Column(Generic[T_co]):
    """A field. Columns count from 1 and include `last`. A repeated field comes again `every` so many columns."""

    first: int
    last: int | None = None
    _: KW_ONLY
    every: int = 0
    times: int = 1
    required: bool = False

    def __post_init__(self) -> None:
        self.width = (self.last or self.first) - self.first + 1
        self.end: int = self.span(self.times - 1).stop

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

    def span(self, place: int = 0) -> slice:
        start = self.first - 1 + self.every * place
        return slice(start, start + self.width)

    def raw(self, record: Record) -> str:
        return record.text[self.span(record.place)].ljust(self.width)

    def parse(self, text: str) -> T_co:
        raise NotImplementedError

    def format(self, value: object) -> str:
        return ("NY"[value] if isinstance(value, bool) else str(value)).ljust(self.width)


@dataclass(eq=False, kw_only=True)
class Text(Column[str]):
    """A text field. `check` returns the canonical form of a value that is not blank, or raises ValueError."""

    check: Callable[[str], str] = str

    def parse(self, text: str) -> str:
        text = text.strip(" ")
        if not text and self.required:
            raise ValueError("it is blank")
        return text and self.check(text)


@dataclass(eq=False)
class _Digits(Column[T_co]):
    """Right-aligned digits. Blank is 0 unless the field is `required`. A `signed` one may start with a sign."""

    decimals: int = 0
    signed: bool = False

    def digits(self, text: str) -> int:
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
        digits = Decimal(str(value)).scaleb(self.decimals)
        return f"{int(digits):0{self.width}d}" if digits == int(digits) else ""


class Whole(_Digits[int]):
    parse = _Digits.digits


class Number(_Digits[Decimal]):
    """A number with an implied point. Blanks may stand for zeros at the end of its fraction."""

    def parse(self, text: str) -> Decimal:
        return Decimal(self.digits(text)).scaleb(-self.decimals)


class Exponent(Column[int]):
    """A power of ten, with its sign before or after it."""

    def parse(self, text: str) -> int:
        found = re.fullmatch(r"([+-]?)0*(\d?)([+-]?)", text.replace(" ", ""))
        if not found or (found[1] and found[3]):
            raise ValueError(f"{quoted(text)} is not a power of ten from -9 to 9")
        return int(f"{found[1]}{found[3]}0{found[2]}")
