"""How an XML element is declared: a struct whose fields are named after its children."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple, NewType, get_args, get_origin

from msgspec import Struct
from msgspec.structs import fields

from marginstream.formats.span import values
from marginstream.messages.limits import NAME_CHARACTERS_MAX
from marginstream.methods.span.files import STRIKE_DECIMALS

FIXED_DECIMALS = STRIKE_DECIMALS
FIXED_DIGITS = 9

# A number times 10 ** FIXED_DECIMALS.
Fixed = NewType("Fixed", int)
Period = NewType("Period", str)
Date = NewType("Date", str)
Currency = NewType("Currency", str)

_NUMBER = re.compile(r"[+-]?(\d{1,18}(\.\d{0,30})?|\.\d{1,30})([eE][+-]?[01]?\d)?", re.ASCII)
_WHOLE = re.compile(r"\d{1,9}", re.ASCII)
_FLAGS = {"1": True, "true": True, "0": False, "false": False}


class Element(Struct, kw_only=True, gc=False):
    """A field without a default is required, and a list repeats. An empty child counts as absent."""

    # Children that cannot move an amount.
    IGNORED: ClassVar[str] = ""
    # Whether an undeclared child may be a rule. If so it is put in `unknown`; if not it gets a warning.
    STRICT: ClassVar[bool] = False

    line: int = 0
    unknown: str = ""
    # Of a family, a combined commodity, a clearing organisation and the document: the undeclared elements at any depth
    # within it that got a warning, except those within another of these.
    skipped: tuple[str, ...] = ()


class Child(NamedTuple):
    """Either `parse` reads its text, or it is an `element`."""

    attribute: str
    repeats: bool
    required: bool
    parse: Callable[[str], object] | None
    element: type[Element] | None


def _number(text: str) -> Decimal:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{values.quoted(text)} is not a number")
    return Decimal(text)


def _fixed(text: str) -> int:
    number = _number(text)
    if abs(number) >= 10**FIXED_DIGITS:
        raise ValueError(f"{values.quoted(text)} has more than {FIXED_DIGITS} digits before the point")
    return round(number.scaleb(FIXED_DECIMALS))


def _whole(text: str) -> int:
    if not _WHOLE.fullmatch(text):
        raise ValueError(f"{values.quoted(text)} is not a whole number of at most 9 digits")
    return int(text)


def _flag(text: str) -> bool:
    if text not in _FLAGS:
        raise ValueError(f"{values.quoted(text)} is not 0 or 1")
    return _FLAGS[text]


def _name(text: str) -> str:
    if len(text) > NAME_CHARACTERS_MAX:
        raise ValueError(f"{values.quoted(text)} is longer than the limit of {NAME_CHARACTERS_MAX} characters")
    if not (text.isascii() and text.isprintable()):
        raise ValueError("a code may hold only printable ASCII")
    return text


def _one_of(choices: tuple[str, ...]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(f"{values.quoted(text)} is not {' or '.join(choices)}")
        return text

    return parse


_PARSERS: dict[object, Callable[[str], object]] = {
    str: _name,
    int: _whole,
    bool: _flag,
    Decimal: _number,
    Fixed: _fixed,
    Period: values.period,
    Date: values.iso_date,
    Currency: values.currency,
}


def _child(attribute: str, annotation: Any, required: bool) -> Child:
    repeats = get_origin(annotation) is list
    # Of a list or a union, the first member says how the text is read.
    while get_origin(annotation) not in (None, Literal):
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is Literal:
        return Child(attribute, repeats, required, _one_of(get_args(annotation)), None)
    if annotation in _PARSERS:
        return Child(attribute, repeats, required, _PARSERS[annotation], None)
    return Child(attribute, repeats, required, None, annotation)


@cache
def children(element: type[Element]) -> dict[str, Child]:
    """By tag, in the order of the file."""
    return {
        field.encode_name: _child(field.name, field.type, field.required)
        for field in fields(element)
        if field.name not in Element.__struct_fields__
    }


def markup(element: type[Element], **contents: object) -> str:
    """The inside of an element, from its fields' text or markup. None leaves a child out."""
    parts: list[str] = []
    for tag, child in children(element).items():
        content = contents.pop(child.attribute, None)
        if content is not None:
            items = content if isinstance(content, Iterable) and not isinstance(content, str) else [content]
            end = "\n" if child.element and child.repeats and not child.required else ""
            parts.extend(f"<{tag}>{item}</{tag}>{end}" for item in items)
    if contents:
        raise TypeError(f"{element.__name__} has no {', '.join(contents)}")
    return "".join(parts)
