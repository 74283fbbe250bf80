"""Messages to and from JSON."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TypeVar

import msgspec

from marginstream.messages.changes import Change
from marginstream.messages.fields import nanoseconds_of
from marginstream.messages.limits import MESSAGE_BYTES_MAX, NESTING_MAX, REJECT_PAYLOAD_BYTES_MAX
from marginstream.messages.meaning import check_change, check_event
from marginstream.messages.members import BOM, Members, members_of
from marginstream.messages.parameters import ParameterEvent
from marginstream.messages.results import MarginResult, Reject, RejectReason

T = TypeVar("T")

_encoder = msgspec.json.Encoder(decimal_format="number")
encode = _encoder.encode
encode_lines = _encoder.encode_lines
decode_result = msgspec.json.Decoder(MarginResult).decode

_changes: msgspec.json.Decoder[Change] = msgspec.json.Decoder(Change)
_events = msgspec.json.Decoder(ParameterEvent)
_OPEN_SQUARE, _OPEN_CURLY = b"[{"
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
# A string is matched whole, so that nothing inside one is changed.
_POINT_ZERO = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|(?<=\d)\.0++(?=\s*+[,}\]])', re.DOTALL)
_NULL_FIELD = re.compile(rb'"(?:[^"\\]++|\\.)*+"?(\s*+:\s*+null)?', re.DOTALL)
_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Refusal(Exception):
    """Why a message cannot be taken."""

    def __init__(self, reason: RejectReason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason: RejectReason = reason
        self.detail = detail
        # The key of the account that it is held against, once that is known.
        self.account: bytes | None = None

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"

    def reject(self, topic: str, partition: int, offset: int, payload: bytes, arrival_ms: int | None = None) -> Reject:
        return Reject(
            self.reason,
            self.detail[:10_000],
            topic,
            partition,
            offset,
            payload[:REJECT_PAYLOAD_BYTES_MAX],
            None if self.account is None else self.account.decode(),
            None if arrival_ms is None else datetime.fromtimestamp(arrival_ms / 1000, UTC),
        )


def read_change(payload: bytes) -> tuple[Change, int]:
    """The change, and the nanoseconds by which its stamp differs from its `time`, which holds only microseconds."""
    change, members = _read(_changes, payload, check_change)
    return change, nanoseconds_of(next(value for name, value in members if name == "time"))


def decode_change(payload: bytes) -> Change:
    return read_change(payload)[0]


def decode_event(payload: bytes) -> ParameterEvent:
    return _read(_events, payload, check_event)[0]


def _read(decoder: msgspec.json.Decoder[T], payload: bytes, check: Callable[[Members], None]) -> tuple[T, Members]:
    if len(payload) > MESSAGE_BYTES_MAX:
        raise Refusal("too_large", f"the message is longer than the limit of {MESSAGE_BYTES_MAX:,} bytes")
    if (_OPEN_SQUARE in payload or payload.rfind(_OPEN_CURLY) > 0) and _nested_too_deeply(payload):
        raise Refusal("too_large", f"the message is nested more than {NESTING_MAX} levels deep")
    # The check comes first, since "`qantity` looks like `quantity`" says more than that `quantity` is missing.
    if (members := members_of(payload)) is not None:
        try:
            check(members)
        except ValueError as error:
            raise Refusal("invalid", str(error)) from None
        except ArithmeticError:
            members = None
    message = _decode(decoder, payload)
    if members is None:
        raise Refusal("invalid", "a number is out of range")
    return message, members


def _decode(decoder: msgspec.json.Decoder[T], payload: bytes) -> T:
    try:
        return decoder.decode(payload.removeprefix(BOM))
    except msgspec.ValidationError as error:
        # JSON Schema counts 5.0 as an integer, and it is how data frames write one.
        if "got `float`" in str(error) and (whole := b"".join(filter(None, _POINT_ZERO.split(payload)))) != payload:
            return _decode(decoder, whole)
        # Many serialisers write null for a field that is not set. Under another name it is ignored.
        if "got `null`" in str(error) and (unset := _NULL_FIELD.sub(_unnamed, payload)) != payload:
            return _decode(decoder, unset)
        raise Refusal("invalid", str(error)[:500]) from None
    except (ValueError, RecursionError) as error:
        raise Refusal("malformed", str(error)[:500]) from None
    except ArithmeticError:
        raise Refusal("invalid", "a number or a time is out of range") from None


def _unnamed(string: re.Match[bytes]) -> bytes:
    return b'"":null' if string[1] else string[0]


def _nested_too_deeply(payload: bytes) -> bool:
    if payload.count(b"{") + payload.count(b"[") <= NESTING_MAX:
        return False
    outside_strings = b"".join(_ESCAPE.sub(b"", payload).split(b'"')[::2])
    brackets = outside_strings.translate(_SQUARE, _NOT_BRACKETS)
    # Each pass takes away the innermost level.
    for _ in range(NESTING_MAX):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or b"[" * (NESTING_MAX + 1) in brackets
