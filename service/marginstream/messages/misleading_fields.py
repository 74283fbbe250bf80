"""Finds the fields that show that a message's sender meant something other than what would be read.

A producer may add fields of its own, and they are ignored. But to ignore `"side":"sell"` would book a sale as a
purchase, and to ignore `shrot` would drop a short position. Each check raises a Refusal that names the field.
"""

from collections.abc import Mapping
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import FieldInfo
from rapidfuzz.distance import OSA

from marginstream.messages.accounts import AccountId
from marginstream.messages.changes import Collateral, Order, Position, Snapshot, Trade, Transfer
from marginstream.messages.instruments import Description
from marginstream.messages.names import canonical_name, plain_word
from marginstream.messages.parsing import overwritten
from marginstream.messages.refusal import Refusal
from marginstream.messages.sides import SIGN_MARKS, sign_of

Fields = Mapping[str, Any]

_WORD_CHARACTERS_MAX = 40

# The names and values below are written as `word_of` gives them.
_OTHER_NAMES = {
    **dict.fromkeys(("customerid", "customercode"), "customer"),
    **dict.fromkeys(("rev", "revisionnumber"), "revision"),
    **dict.fromkeys(("longqty", "longquantity"), "long"),
    **dict.fromkeys(("shortqty", "shortquantity"), "short"),
    "clearinghouse": "house",
    "commission": "fee",
    "limitprice": "price",
    **dict.fromkeys(("cumqty", "filledqty", "filledquantity"), "filled"),
}
_SIDE_FIELDS = {"side", "sidecode", "tradeside", "orderside", "buysell", "buyorsell", "bs", "longshort"}
_JAPANESE_SIDE_FIELDS = {"売買", "売買区分"}
# These may hold a side, or something else altogether.
_DIRECTION_FIELDS = {"action", "direction"}
_ACTION_FIELDS = {*_DIRECTION_FIELDS, "event", "exectype", "op", "operation", "state", "status", "tradestatus"}
_BUY_FLAGS = {"isbuy": 1, "buy": 1, "issell": -1, "sell": -1, "isshort": -1}
_CANCELLED = {"cancel", "canceled", "cancelled", "tradecancel", "bust", "busted", "delete", "deleted", "void", "取消"}
_WITHDRAWALS = {"withdraw", "withdrawal", "out", "debit", "出金"}
_MOVEMENTS = {"deposit", "withdraw", "withdrawal", "入金", "出金"}
_PARTIAL_FLAGS = {"partial", "incremental", "delta"}


def word_of(value: object) -> str:
    """Drops the case, spaces and punctuation of a field's name or value, so that `Buy_Sell` becomes `buysell`."""
    text = str(value) if isinstance(value, str | int | Decimal) else ""
    return plain_word(text) if len(text) <= _WORD_CHARACTERS_MAX else ""


@lru_cache(maxsize=4096)
def _field_meant(word: str, fields: tuple[str, ...]) -> str | None:
    by_word = {word_of(field): field for field in fields}
    if meant := by_word.get(_OTHER_NAMES.get(word, word)):
        return meant
    return next((field for own, field in by_word.items() if own[0] == word[:1] and OSA.distance(own, word) == 1), None)


def field_meant(name: str, fields: tuple[str, ...]) -> str | None:
    """Returns the one of `fields` that differs from `name` only in style, or by one slip after the first letter."""
    return _field_meant(word_of(name), fields)


@cache
def field_names(kind: type[Struct]) -> frozenset[str]:
    return frozenset(_fields_of(kind))


def says_cancelled(name: str, value: object) -> bool:
    word = word_of(name)
    if word in _ACTION_FIELDS:
        return word_of(value) in _CANCELLED
    return word.removeprefix("is") in _CANCELLED and _is_true(value)


def check_fields(fields: Any, kind: type[Struct], path: str = "$", snapshot: Fields | None = None) -> None:
    """Checks the parsed JSON of a `kind` of struct, and the structs within it. Conversion reports any wrong types."""
    if not isinstance(fields, dict):
        return
    ours = field_names(kind)
    for name, value in overwritten(fields):
        if name in ours:
            raise _refusal(name, "is given twice, with different values", path)
        _check_theirs(fields, {name: value}, kind, path, snapshot)
    if not ours.issuperset(fields):
        _check_theirs(fields, {name: value for name, value in fields.items() if name not in ours}, kind, path, snapshot)
    if kind is Snapshot and isinstance(positions := fields.get("positions"), list):
        for index, position in enumerate(positions):
            check_fields(position, Position, f"{path}.positions[{index}]", fields)
    elif isinstance(description := fields.get("instrument"), dict) and "instrument" in ours:
        check_fields(description, Description, f"{path}.instrument")


def _check_theirs(fields: Fields, theirs: Fields, kind: type[Struct], path: str, snapshot: Fields | None) -> None:
    """`theirs` are the fields that the sender has added."""
    _check_lookalikes(fields, theirs, kind, path)
    if kind is Trade:
        _check_trade(fields, theirs, path, "a trade is busted by a revision with `quantity` 0")
    elif kind is Order:
        _check_trade(fields, theirs, path, "an order is cancelled by `order_end`")
    elif kind is Position:
        _check_position(fields, theirs, snapshot or {}, path)
    elif kind is Transfer:
        _check_transfer(fields, theirs, path)
    elif kind in (Snapshot, Collateral):
        _check_is_total(theirs, kind, path)


def _check_trade(fields: Fields, theirs: Fields, path: str, how_to_cancel: str) -> None:
    quantity = fields.get("quantity")
    if not isinstance(quantity, int | Decimal) or not quantity:
        return
    # A sale adds to a gross short quantity.
    _check_side(theirs, (quantity > 0) != (fields.get("gross") == "short"), "quantity", path)
    for name, value in theirs.items():
        if says_cancelled(name, value):
            raise _refusal(name, f"is {value!r}, but {how_to_cancel}", path)


def _check_transfer(fields: Fields, theirs: Fields, path: str) -> None:
    amounts = [str(fields.get(name) or 0) for name in ("cash", "securities")]
    if all(amount == "0" for amount in amounts):
        return
    for name, value in theirs.items():
        if says_cancelled(name, value):
            raise _refusal(name, f"is {value!r}, but a transfer is cancelled by a revision with `cash` 0", path)
        if word_of(value) in _WITHDRAWALS and not any(amount.startswith("-") for amount in amounts):
            raise _refusal(name, f"is {value!r}, but the transfer pays in; a withdrawal has a minus sign", path)


def _check_position(fields: Fields, theirs: Fields, snapshot: Fields, path: str) -> None:
    if isinstance(net := fields.get("net"), int | Decimal) and net:
        _check_side(theirs, net > 0, "net", path)
    for name, value in theirs.items():
        word = word_of(name)
        names_an_account = word in AccountId._fields[1:] and value
        if names_an_account and canonical_name(str(value)) != canonical_name(str(snapshot.get(word))):
            raise _refusal(name, f"is not the snapshot's `{word}`; send one snapshot for each account", path)


def _check_is_total(theirs: Fields, kind: type[Struct], path: str) -> None:
    """A snapshot or a collateral message replaces what came before, so it must not claim to be a mere movement."""
    for name, value in theirs.items():
        is_movement = word_of(name) in _ACTION_FIELDS and word_of(value) in _MOVEMENTS
        if is_movement or (word_of(name) in _PARTIAL_FLAGS and value is True) or says_cancelled(name, value):
            tag = kind.__struct_config__.tag
            raise _refusal(name, f"is {value!r}, but a {tag} message gives all that the account has", path)


def _check_side(theirs: Fields, buys: bool, field: str, path: str) -> None:
    """A side beside a signed quantity is harmless, so long as the two agree."""
    for name, value in theirs.items():
        if _side_in(word_of(name), value) == (-1 if buys else 1):
            read = "buys" if buys else "sells"
            raise _refusal(name, f"is {value!r}, but `{field}` {read}; only the sign of `{field}` gives the side", path)


def _side_in(field: str, value: object) -> int:
    """Returns 1 if the field says buy, -1 if it says or may say sell, and 0 if it is no side."""
    if field in _BUY_FLAGS and isinstance(value, bool):
        return _BUY_FLAGS[field] if value else -_BUY_FLAGS[field]
    is_side = field in _SIDE_FIELDS or field in _JAPANESE_SIDE_FIELDS
    if value in (None, "") or not (is_side or field in _DIRECTION_FIELDS):
        return 0
    text = canonical_name(str(value)[:_WORD_CHARACTERS_MAX])
    if (sign := SIGN_MARKS.get(text) or sign_of(text)) or not is_side:
        return sign
    # 1 is FIX's code for buying, but Japanese systems have codes of their own. Any code that we do not know may mean a
    # sale, and only a minus sign shows that the sender signs its quantities.
    return 1 if field in _SIDE_FIELDS and plain_word(text) in ("1", "bid") else -1


def _check_lookalikes(fields: Fields, theirs: Fields, kind: type[Struct], path: str) -> None:
    """Refuses a field of the sender's own whose name imitates one of ours."""
    ours = _fields_of(kind)
    names = tuple(ours)
    for name, value in theirs.items():
        meant = field_meant(name, names)
        if meant and _would_change(name, value, meant, ours[meant], fields.get(meant)):
            raise _refusal(name, f"looks like `{meant}`, which is read only under exactly that name", path)


def _would_change(name: str, value: object, meant: str, field: FieldInfo | None, given: object) -> bool:
    """Whether the message would say something else if `name` were read as the field `meant`."""
    if value in (None, "") or value == (field.default if field and given is None else given):
        return False
    # Databases and serialisers mark their own fields so, as in `_id` and `$type`.
    if word_of(name) == word_of(meant) and not name.startswith(("_", "$", "@")):
        return True
    # The likeness may be chance, as with `new` and `net`. So it counts only for a field that is missing, and only if
    # the value could be that field's.
    return given is None and (field is None or field.required or _could_be(value, field))


def _could_be(value: object, field: FieldInfo) -> bool:
    if isinstance(value, dict):
        return field.default is msgspec.NODEFAULT
    for written in (value, str(value)) if not isinstance(value, bool) else (value,):
        try:
            msgspec.convert(written, field.type, strict=False)
        except msgspec.ValidationError:
            continue
        return True
    return False


@cache
def _fields_of(kind: type[Struct]) -> dict[str, FieldInfo | None]:
    """Returns a struct's fields by name. The `type` tag is among them, with None for its description."""
    tag = kind.__struct_config__.tag_field
    return {**({tag: None} if tag else {}), **{field.name: field for field in msgspec.structs.fields(kind)}}


def _is_true(value: object) -> bool:
    return word_of(value) in ("true", "y", "yes", "1")


def _refusal(name: str, cause: str, path: str) -> Refusal:
    return Refusal("invalid", f"`{name}` {cause[:300]} - at `{path}`")
