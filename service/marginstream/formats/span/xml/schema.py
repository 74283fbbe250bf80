"""Declares XML elements as structs, with one field for each child. Reading and writing both follow from that."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple, NewType, get_args, get_origin

from msgspec import Struct
from msgspec.structs import fields

from marginstream.errors import InputError
from marginstream.formats.span import values
from marginstream.formats.values import compact_date, one_of, quoted
from marginstream.messages.limits import NAME_CHARACTERS_MAX
from marginstream.methods.span.files import STRIKE_DECIMALS

FIXED_DECIMALS = STRIKE_DECIMALS
FIXED_DIGITS = 9

# A Fixed is a number times 10 ** FIXED_DECIMALS.
Fixed = NewType("Fixed", int)
Period = NewType("Period", str)
Date = NewType("Date", str)
Currency = NewType("Currency", str)

_NUMBER = re.compile(r"[+-]?(\d{1,18}(\.\d{0,30})?|\.\d{1,30})([eE][+-]?[01]?\d)?", re.ASCII)
_WHOLE = re.compile(r"\d{1,9}", re.ASCII)


class Element(Struct, kw_only=True, gc=False):
    """An element. A field without a default is required, a list repeats, and an empty child counts as absent."""

    # These children cannot move an amount, and are skipped without a warning.
    IGNORED: ClassVar[str] = ""

    file: str = ""
    line: int = 0
    unknown: str = ""
    # A family, a combined commodity, a clearing organisation and the document each list here the undeclared elements
    # within them that got a warning. Only the innermost of the four lists an element.
    skipped: tuple[str, ...] = ()

    def error(self, field: str, cause: str) -> InputError:
        return InputError(cause, self.file, self.line, field)


class Child(NamedTuple):
    """How one child is read. It is either text, which `parse` reads, or another `element`."""

    attribute: str
    repeats: bool
    required: bool
    parse: Callable[[str], object] | None
    element: type[Element] | None


def _number(text: str) -> Decimal:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a number")
    return Decimal(text)


def _fixed(text: str) -> int:
    number = _number(text)
    if abs(number) >= 10**FIXED_DIGITS:
        raise ValueError(f"{quoted(text)} has more than {FIXED_DIGITS} digits before the point")
    return round(number.scaleb(FIXED_DECIMALS))


def _whole(text: str) -> int:
    if not _WHOLE.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a whole number of at most 9 digits")
    return int(text)


def _name(text: str) -> str:
    if len(text) > NAME_CHARACTERS_MAX:
        raise ValueError(f"{quoted(text)} is longer than the limit of {NAME_CHARACTERS_MAX} characters")
    if not (text.isascii() and text.isprintable()):
        raise ValueError("a code may hold only printable ASCII")
    return text


_PARSERS: dict[object, Callable[[str], object]] = {
    str: _name,
    int: _whole,
    bool: values.flag,
    Decimal: _number,
    Fixed: _fixed,
    Period: values.period,
    Date: compact_date,
    Currency: values.currency,
}


def _child(attribute: str, annotation: Any, required: bool) -> Child:
    repeats = get_origin(annotation) is list
    # For a list or a union, the first member says how the text is read.
    while get_origin(annotation) not in (None, Literal):
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is Literal:
        return Child(attribute, repeats, required, one_of(*get_args(annotation)), None)
    if annotation in _PARSERS:
        return Child(attribute, repeats, required, _PARSERS[annotation], None)
    return Child(attribute, repeats, required, None, annotation)


@cache
def children(element: type[Element]) -> dict[str, Child]:
    """Returns an element's children by tag, in the order in which they are written."""
    return {
        field.encode_name: _child(field.name, field.type, field.required)
        for field in fields(element)
        if field.name not in Element.__struct_fields__
    }


def markup(element: type[Element], source: object = None, **contents: object) -> str:
    """Writes the inside of an element. A field that is not in `contents` is the attribute of that name of `source`.

    A list repeats a child, and None or "" leaves it out. A child that is an element is given as its markup, as a dict
    of its contents, or as its source.
    """
    parts: list[str] = []
    for tag, child in children(element).items():
        content = contents.pop(child.attribute, getattr(source, child.attribute, None))
        end = "\n" if child.element and child.repeats and not child.required else ""
        for item in content if isinstance(content, list | tuple) else [content]:
            if text := _text(child, item):
                parts.append(f"<{tag}>{text}</{tag}>{end}")
    if contents:
        raise TypeError(f"{element.__name__} has no {', '.join(contents)}")
    return "".join(parts)


def _text(child: Child, item: object) -> str:
    if item is None or isinstance(item, str):
        return item or ""
    if child.element:
        return markup(child.element, **item) if isinstance(item, dict) else markup(child.element, item)
    return format(item, "f" if isinstance(item, Decimal) else "d")
