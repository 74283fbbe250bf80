"""What can still be read of a position change that was refused: whose it was, and what it was about."""

import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple, Self

import msgspec

from marginstream.book.facts import microseconds, stamp_of
from marginstream.messages import DEFAULT_HOUSE, AccountId
from marginstream.messages.fields import Name, OptionalName, Revision, Time, is_unset, nanoseconds_of
from marginstream.messages.limits import REJECT_PAYLOAD_BYTES_MAX
from marginstream.messages.meaning import field_meant, says_cancelled, word_of
from marginstream.messages.members import BOM, members_of

# What a refused change was about. These are the keys of an account's rejections, in the state topic too.
# TRADE_SUBJECT is followed by the trade's id. ANY_SUBJECT is a snapshot, or a change whose kind cannot be told.
ANY_SUBJECT, COLLATERAL_SUBJECT, TRADE_SUBJECT = "", "collateral", "trade "

_FIELDS = (*AccountId._fields, "type", "id", "revision", "time", "amount")
_KINDS = ("trade", "snapshot", "collateral")
# A field whose value is a whole string or whole number, at any depth, in text that need not be valid JSON.
_SCALAR_FIELD = re.compile(rb'"([\w -]{2,20})"\s*:\s*("(?:[^"\\]|\\.){0,600}"|\d{1,100}(?=[\s,}]))')
_UNREADABLE = object()

Values = dict[str, list[Any]]


class Remains(NamedTuple):
    account: AccountId | None
    subjects: tuple[str, ...] = (ANY_SUBJECT,)
    # Each is None if it cannot be read.
    revision: int | None = 0
    stamp: int | None = None
    # Whether it may be another account's too, so that to mark `account` is not enough.
    may_be_anothers: bool = False
    cancels: bool = False

    @classmethod
    def of(cls, payload: bytes, key: bytes | None) -> Self:
        by_key = AccountId.from_key(key) if key else None
        members = members_of(payload)
        values = _values_in(members or ())
        is_whole = "account" in values
        if not is_whole:
            # It is cut short, or in an envelope, or has no account.
            values = _values_in(_scalars_in(payload))
        several = any(len({_name(value, OptionalName) for value in values[field]}) > 1 for field in AccountId._fields)
        named = None if several else _account_in(values, by_key)
        account = (named or by_key) if is_whole else (by_key or named)
        # With no key, a customer that was cut off or cannot be read leaves the omnibus account in its place.
        is_cut = payload.count(b"{") > payload.count(b"}")
        unsure = several or (
            not (is_whole or by_key or values["customer"]) and (is_cut or b'"customer":{' in payload.replace(b" ", b""))
        )
        kinds = [word_of(value) for value in values["type"]]
        if not is_whole:
            # A description of an instrument has a `type` too, and so has an envelope's schema.
            kinds = [kind for kind in kinds if kind in _KINDS]
        is_one_change = len(kinds) == 1 and payload.removeprefix(BOM).lstrip().startswith(b"{")
        subjects = _subjects(kinds, values, is_one_change, is_whole)
        if not is_one_change:
            return cls(account, subjects, may_be_anothers=unsure)
        # The part of broken JSON that is missing may have held a revision.
        revision = _one(values["revision"] or [0 if members else None], Revision)
        cancels = any(says_cancelled(name, value) for name, value in members or ())
        return cls(account, subjects, revision, _stamp_in(values), unsure, cancels)


def _stamp_in(values: Values) -> int | None:
    time = _one(values["time"], Time)
    return stamp_of(microseconds(time), nanoseconds_of(values["time"][0])) if time and not is_unset(time) else None


def _subjects(kinds: list[str], values: Values, is_one_change: bool, is_whole: bool) -> tuple[str, ...]:
    if is_one_change and kinds == ["trade"] and len(values["id"]) == 1 and (trade_id := _name(values["id"][0], Name)):
        return (TRADE_SUBJECT + trade_id,)
    if is_one_change and kinds == ["collateral"]:
        return (COLLATERAL_SUBJECT,)
    # A snapshot says nothing of collateral, so what may have been either needs both.
    may_be_collateral = "collateral" in kinds or (is_whole and values["amount"] and not set(kinds) & set(_KINDS))
    return (ANY_SUBJECT, COLLATERAL_SUBJECT) if may_be_collateral else (ANY_SUBJECT,)


def _scalars_in(payload: bytes) -> Iterator[tuple[str, Any]]:
    # Some producers put their JSON in a string, which escapes its quotation marks, and some write UTF-16.
    text = payload[:REJECT_PAYLOAD_BYTES_MAX].replace(b"\0", b"")
    for name, value in _SCALAR_FIELD.findall(text) or _SCALAR_FIELD.findall(text.replace(b'\\"', b'"')):
        try:
            yield name.decode(), json.loads(value.decode())
        except ValueError:
            yield name.decode(), _UNREADABLE


def _values_in(members: Iterable[tuple[str, Any]]) -> Values:
    """Each field's values. One that is missing is taken from under a misspelt name, since that is what was meant."""
    exact, misspelt = defaultdict[str, list[Any]](list), defaultdict[str, list[Any]](list)
    for name, value in members:
        if value is not None and (field := field_meant(name, _FIELDS)):
            (exact if word_of(name) == field else misspelt)[field].append(value)
    return misspelt | exact


def _account_in(values: Values, by_key: AccountId | None) -> AccountId | None:
    defaults = {"house": by_key.house if by_key else DEFAULT_HOUSE, "customer": ""}
    parts = [_name(next(iter(values[field]), defaults.get(field)), OptionalName) for field in AccountId._fields]
    return None if None in parts else AccountId.checked(*map(str, parts))


def _name(value: object, kind: Any) -> str | None:
    """Takes 99999 for "99999": the message is refused for it, and that account must hear of it."""
    name: str | None = _one([str(value) if type(value) is int else value], kind)
    return name


def _one(values: list[Any], kind: Any) -> Any:
    """The value of a field that has just one, and a valid one; otherwise None."""
    with contextlib.suppress(ValueError, ArithmeticError, TypeError):
        (value,) = values
        if not isinstance(value, str | int | Decimal):
            return None
        if isinstance(value, Decimal) and value.adjusted() < 20 and value == value.to_integral_value():
            value = int(value)
        # By way of JSON, which refuses text that could not be written out again.
        return msgspec.json.decode(msgspec.json.encode(value), type=kind)
    return None
