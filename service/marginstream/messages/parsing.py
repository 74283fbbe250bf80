"""Parses a message's JSON into plain values, within the limits on size and nesting."""

import json
import re
from codecs import BOM_UTF8
from decimal import Decimal
from typing import Any

import msgspec

from marginstream.messages.limits import MESSAGE_BYTES_MAX, NESTING_MAX
from marginstream.messages.refusal import Refusal

_OPEN_SQUARE, _OPEN_CURLY, _BACKSLASH = b"[{\\"
_ESCAPED_COMMA = re.compile(rb"\\u002[cC]")
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_CURLY_TO_SQUARE = bytes.maketrans(b"{}", b"[]")
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_WHOLE_NUMBER = re.compile(r"(-?\d{1,100})\.0+")


class JsonObject(dict[str, Any]):
    """A JSON object that also keeps all its names and values in order, and so shows a name that is given twice."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs


def overwritten(fields: dict[str, Any]) -> list[tuple[str, Any]]:
    """Returns the names and values of a parsed object that a later, different value of the same name has replaced."""
    return [pair for pair in fields.pairs if pair[1] != fields[pair[0]]] if isinstance(fields, JsonObject) else []


def comma_count(payload: bytes) -> int:
    """Counts the commas, escaped or not. Each field has one, so encoding a message again shows if any was dropped."""
    return payload.count(b",") + (len(_ESCAPED_COMMA.findall(payload)) if _BACKSLASH in payload else 0)


def _exact_number(text: str) -> int | Decimal:
    # JSON Schema counts 5.0 as an integer, and that is how data frames write one.
    return int(whole[1]) if (whole := _WHOLE_NUMBER.fullmatch(text)) else Decimal(text)


_decode = msgspec.json.Decoder(float_hook=_exact_number).decode
_encode = msgspec.json.Encoder().encode
_decode_with_repeats = json.JSONDecoder(object_pairs_hook=JsonObject, parse_float=_exact_number).decode


def too_long(bytes_max: int = MESSAGE_BYTES_MAX) -> Refusal:
    return Refusal("too_large", f"the message is longer than the limit of {bytes_max:,} bytes")


def parse(payload: bytes) -> Any:
    """Returns the message as dicts, lists and scalars. Its dicts are JsonObjects if a name is repeated.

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
    # msgspec keeps only the last value of a repeated name, so the standard library must parse such a message again.
    if isinstance(message, dict) and comma_count(payload) != _encode(message).count(b","):
        return parse_with_repeats(payload, "replace") or message
    return message


def parse_with_repeats(payload: bytes, errors: str = "surrogateescape") -> JsonObject | None:
    """Returns None unless the payload is one JSON object. `errors` says what to do with bytes that are not UTF-8."""
    try:
        parsed = _decode_with_repeats(payload.removeprefix(BOM_UTF8).decode(errors=errors))
    except (ValueError, ArithmeticError, RecursionError):
        return None
    return parsed if isinstance(parsed, JsonObject) else None


def _is_nested_too_deeply(payload: bytes) -> bool:
    if payload.count(b"{") + payload.count(b"[") <= NESTING_MAX:
        return False
    outside_strings = b"".join(_ESCAPE.sub(b"", payload).split(b'"')[::2])
    brackets = outside_strings.translate(_CURLY_TO_SQUARE, _ALL_BUT_BRACKETS)
    # Each pass takes away the innermost level.
    for _ in range(NESTING_MAX):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or b"[" * (NESTING_MAX + 1) in brackets
