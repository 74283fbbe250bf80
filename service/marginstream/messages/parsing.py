"""Parses a message's JSON into plain values, within the limits on size and nesting."""

import json
import re
from codecs import BOM_UTF8
from collections.abc import Container
from decimal import Decimal
from typing import Any

import msgspec

from marginstream.messages.limits import MESSAGE_BYTES_MAX, NESTING_MAX
from marginstream.messages.refusal import Refusal

_OPEN_SQUARE, _OPEN_CURLY = b"[{"
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_CURLY_TO_SQUARE = bytes.maketrans(b"{}", b"[]")
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_WHOLE_NUMBER = re.compile(r"(-?\d{1,100})\.0+")


class Members(tuple[tuple[str, Any], ...]):
    """The names and values of a JSON object, in order. Unlike a dict, it shows a name that is given twice."""

    __slots__ = ()


def _exact_number(text: str) -> int | Decimal:
    # JSON Schema counts 5.0 as an integer, and that is how data frames write one.
    return int(whole[1]) if (whole := _WHOLE_NUMBER.fullmatch(text)) else Decimal(text)


_decode = msgspec.json.Decoder(float_hook=_exact_number).decode
_encode = msgspec.json.Encoder().encode
_decode_members = json.JSONDecoder(object_pairs_hook=Members, parse_float=_exact_number).decode


def too_long(bytes_max: int = MESSAGE_BYTES_MAX) -> Refusal:
    return Refusal("too_large", f"the message is longer than the limit of {bytes_max:,} bytes")


def parse(payload: bytes, field_names: Container[str]) -> Any:
    """Returns the message as dicts, lists and scalars. It refuses one that gives two values for any of `field_names`.

    Bytes that are not UTF-8 become U+FFFD, since they may be in a field of the producer's own, which is ignored.
    """
    if len(payload) > MESSAGE_BYTES_MAX:
        raise too_long()
    if (_OPEN_SQUARE in payload or payload.rfind(_OPEN_CURLY) > 0) and _is_nested_too_deeply(payload):
        raise Refusal("too_large", f"the message is nested more than {NESTING_MAX} levels deep")
    try:
        message = _decode(payload.removeprefix(BOM_UTF8).decode("utf-8", "replace"))
    except (msgspec.ValidationError, ArithmeticError):
        raise Refusal("invalid", "a number is out of range") from None
    except (ValueError, RecursionError) as error:
        raise Refusal("malformed", str(error)[:500]) from None
    # msgspec keeps the last value of a repeated name. If it has dropped one, a comma is left unaccounted for.
    commas = payload.count(b",")
    if isinstance(message, dict) and commas >= len(message) and commas != _encode(message).count(b","):
        _refuse_repeats(members_of(payload), field_names, "$")
    return message


def members_of(payload: bytes) -> Members | None:
    """Shows the repeated names of a message that is in doubt. It returns None unless the payload is one JSON object."""
    try:
        parsed = _decode_members(payload.removeprefix(BOM_UTF8).decode(errors="surrogateescape"))
    except (ValueError, ArithmeticError, RecursionError):
        return None
    return parsed if isinstance(parsed, Members) else None


def _refuse_repeats(value: object, field_names: Container[str], path: str) -> None:
    if isinstance(value, list):
        for index, item in enumerate(value):
            _refuse_repeats(item, field_names, f"{path}[{index}]")
    elif isinstance(value, Members):
        last_values = dict(value)
        for name, item in value:
            if name in field_names:
                if item != last_values[name]:
                    raise Refusal("invalid", f"`{name}` is given twice, with different values - at `{path}`")
                _refuse_repeats(item, field_names, f"{path}.{name}")


def _is_nested_too_deeply(payload: bytes) -> bool:
    if payload.count(b"{") + payload.count(b"[") <= NESTING_MAX:
        return False
    outside_strings = b"".join(_ESCAPE.sub(b"", payload).split(b'"')[::2])
    brackets = outside_strings.translate(_CURLY_TO_SQUARE, _ALL_BUT_BRACKETS)
    # Each pass takes away the innermost level.
    for _ in range(NESTING_MAX):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or b"[" * (NESTING_MAX + 1) in brackets
