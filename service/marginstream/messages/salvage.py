"""Reads what it can from a position change that was refused: whose it was, and what it was about.

The book marks that account as unresolved, since its margin may be missing the change. The message may be cut short,
wrapped in an envelope or full of misspelt names, so everything here is lenient.
"""

import contextlib
import json
import re
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple, Self

import msgspec

from marginstream.messages.accounts import AccountId
from marginstream.messages.changes import CHANGE_TYPES
from marginstream.messages.fields import DEFAULT_HOUSE, Name, OptionalName, Revision, Time
from marginstream.messages.limits import REJECT_PAYLOAD_BYTES_MAX
from marginstream.messages.misleading_fields import field_meant, says_cancelled, word_of
from marginstream.messages.parsing import parse_with_repeats
from marginstream.messages.times import Stamp, stamp_of

# What a refused change was about. These are the keys of an account's rejections, in the state topic too.
# The last two are followed by an id. ANY_SUBJECT is a snapshot, or a change whose kind cannot be told.
ANY_SUBJECT, COLLATERAL_SUBJECT, TRADE_SUBJECT, TRANSFER_SUBJECT = "", "collateral", "trade ", "transfer "
# An order says nothing of positions, so it is never among an account's rejections.
ORDER_SUBJECT = "order "

_FIELDS = (*AccountId._fields, "type", "id", "revision", "time", "amount")
# A field whose value is a whole string or whole number, at any depth, in text that need not be valid JSON.
_SCALAR_FIELD = re.compile(rb'"([\w -]{2,20})"\s*:\s*("(?:[^"\\]|\\.){0,600}"|\d{1,100}(?=[\s,}]))')
_UNREADABLE = object()
_KINDS = set(map(word_of, CHANGE_TYPES))
_MAY_BE_PLACED = re.compile(rb"placed\W*+(?!false|null)", re.IGNORECASE)

Values = dict[str, list[Any]]


class Salvage(NamedTuple):
    """What could be read from a refused change."""

    account: AccountId | None
    subjects: tuple[str, ...] = (ANY_SUBJECT,)
    # The revision and the stamp are None if they cannot be read.
    revision: int | None = 0
    stamp: Stamp | None = None
    # True if the change may belong to an account other than `account`, so that marking that one is not enough.
    may_be_anothers: bool = False
    # True if the change has a field such as `"status":"cancelled"`.
    cancels: bool = False

    @classmethod
    def of(cls, payload: bytes, key: bytes | None) -> Self:
        by_key = AccountId.from_key(key) if key else None
        parsed = parse_with_repeats(payload)
        members = parsed.pairs if parsed else []
        values = _values_in(members)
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
        is_one_change = len(kinds) == 1 and payload.removeprefix(BOM_UTF8).lstrip().startswith(b"{")
        subjects = _subjects(kinds, values, is_one_change, is_whole)
        if is_one_change and kinds in (["order"], ["orderend"]):
            # An order that got no decision was not sent, and one whose end is lost stays reserved.
            may_be_placed = kinds == ["order"] and (is_cut or _MAY_BE_PLACED.search(payload))
            subjects = subjects if may_be_placed else ()
        if is_one_change and kinds == ["closeaccount"]:
            # The account merely stays open.
            subjects = ()
        if not is_one_change:
            return cls(account, subjects, may_be_anothers=unsure)
        # The part of broken JSON that is missing may have held a revision.
        revision = _one(values["revision"] or [0 if members else None], Revision)
        cancels = any(says_cancelled(name, value) for name, value in members)
        return cls(account, subjects, revision, _stamp_in(values), unsure, cancels)


def _stamp_in(values: Values) -> Stamp | None:
    time = _one(values["time"], Time)
    return stamp_of(time, values["time"][0]) if time else None


def _subjects(kinds: list[str], values: Values, is_one_change: bool, is_whole: bool) -> tuple[str, ...]:
    change_id = _name(values["id"][0], Name) if len(values["id"]) == 1 else None
    if is_one_change and kinds == ["trade"] and change_id:
        return (TRADE_SUBJECT + change_id,)
    if is_one_change and kinds == ["order"] and change_id:
        return (ORDER_SUBJECT + change_id,)
    if is_one_change and kinds == ["transfer"]:
        return (TRANSFER_SUBJECT + (change_id or ""),)
    if is_one_change and kinds == ["collateral"]:
        return (COLLATERAL_SUBJECT,)
    # A snapshot says nothing of collateral, so what may have been either needs both.
    may_be_collateral = "collateral" in kinds or (is_whole and values["amount"] and not set(kinds) & _KINDS)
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
    """Collects the values given for each field. A missing field takes the value of a misspelt one."""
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
    """Reads a name even if it was sent as a number. Such a message is refused, and its account must be marked."""
    name: str | None = _one([str(value) if type(value) is int else value], kind)
    return name


def _one(values: list[Any], kind: Any) -> Any:
    """Returns a field's value if it has exactly one and that one is valid, and otherwise None."""
    with contextlib.suppress(ValueError, ArithmeticError, TypeError):
        (value,) = values
        if not isinstance(value, str | int | Decimal):
            return None
        if isinstance(value, Decimal) and value.adjusted() < 20 and value == value.to_integral_value():
            value = int(value)
        # The round trip through JSON refuses text that could not be written to the state topic.
        return msgspec.json.decode(msgspec.json.encode(value), type=kind)
    return None
