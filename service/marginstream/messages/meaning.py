"""Finds the fields that show that a message's sender meant something other than what would be read.

A producer may add fields of its own, and they are ignored. But to ignore `"side":"sell"` would book a sale as a
purchase, and to ignore `shrot` would drop a short position. Each check raises a ValueError that names the field.
"""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import FieldInfo
from rapidfuzz.distance import OSA

from marginstream.messages.accounts import AccountId
from marginstream.messages.changes import Collateral, Position, Snapshot, Trade
from marginstream.messages.instruments import Description
from marginstream.messages.members import Members
from marginstream.messages.names import canonical_name, plain_word
from marginstream.messages.parameters import ParameterEvent
from marginstream.messages.sides import SIGN_MARKS, sign_of

_KINDS: dict[str, type[Struct]] = {"trade": Trade, "snapshot": Snapshot, "collateral": Collateral}
_WORD_CHARACTERS_MAX = 40

# The names and values below are written as `word_of` gives them.
_OTHER_NAMES = {
    **dict.fromkeys(("customerid", "customercode"), "customer"),
    **dict.fromkeys(("rev", "revisionnumber"), "revision"),
    **dict.fromkeys(("longqty", "longquantity"), "long"),
    **dict.fromkeys(("shortqty", "shortquantity"), "short"),
    "clearinghouse": "house",
}
_SIDE_FIELDS = {"side", "sidecode", "tradeside", "orderside", "buysell", "buyorsell", "bs", "longshort"}
_JAPANESE_SIDE_FIELDS = {"売買", "売買区分"}
# These may hold a side, or something else altogether.
_DIRECTION_FIELDS = {"action", "direction"}
_ACTION_FIELDS = {*_DIRECTION_FIELDS, "event", "exectype", "op", "operation", "state", "status", "tradestatus"}
_BUY_FLAGS = {"isbuy": 1, "buy": 1, "issell": -1, "sell": -1, "isshort": -1}
_CANCELLED = {"cancel", "canceled", "cancelled", "tradecancel", "bust", "busted", "delete", "deleted", "void", "取消"}
_MOVEMENTS = {"deposit", "withdraw", "withdrawal", "入金", "出金"}
_PARTIAL_FLAGS = {"partial", "incremental", "delta"}


def word_of(value: object) -> str:
    """A field's name or value without its case, spaces and punctuation, so that `Buy_Sell` is `buysell`."""
    text = str(value) if isinstance(value, str | int | Decimal) else ""
    return plain_word(text) if len(text) <= _WORD_CHARACTERS_MAX else ""


def field_meant(name: str, fields: Iterable[str]) -> str | None:
    """The one of `fields` that `name` is, but for its style or for one slip of the keyboard after the first letter."""
    word, by_word = word_of(name), _by_word(tuple(fields))
    if meant := by_word.get(_OTHER_NAMES.get(word, word)):
        return meant
    return next((field for own, field in by_word.items() if own[0] == word[:1] and OSA.distance(own, word) == 1), None)


@cache
def _by_word(fields: tuple[str, ...]) -> dict[str, str]:
    return {word_of(field): field for field in fields}


def says_cancelled(name: str, value: object) -> bool:
    word = word_of(name)
    if word in _ACTION_FIELDS:
        return word_of(value) in _CANCELLED
    return word.removeprefix("is") in _CANCELLED and _is_true(value)


def check_change(members: Members) -> None:
    kind = next((value for name, value in members if name == "type"), None)
    if not isinstance(kind, str) or kind not in _KINDS:
        return
    ours, theirs = _split(members, _KINDS[kind], "$")
    if kind == "trade":
        _check_instrument(ours, "$")
        _check_trade(ours, theirs)
        return
    for name, value in theirs:
        is_movement = word_of(name) in _ACTION_FIELDS and word_of(value) in _MOVEMENTS
        if is_movement or (word_of(name) in _PARTIAL_FLAGS and value is True) or says_cancelled(name, value):
            raise _fault(name, f"is {value!r}, but a {kind} message gives all that the account has", "$")
    positions = ours.get("positions")
    for index, entry in enumerate(positions if isinstance(positions, list) else ()):
        if isinstance(entry, Members):
            _check_position(entry, ours, f"$.positions[{index}]")


def check_event(members: Members) -> None:
    _split(members, ParameterEvent, "$")


def _check_trade(ours: Mapping[str, Any], theirs: Members) -> None:
    quantity = ours.get("quantity")
    if not isinstance(quantity, int | Decimal) or not quantity:
        return
    # A sale adds to a gross short quantity.
    _check_side(theirs, (quantity > 0) != (ours.get("gross") == "short"), "quantity", "$")
    for name, value in theirs:
        if says_cancelled(name, value):
            raise _fault(name, f"is {value!r}, but a trade is busted by a revision with `quantity` 0", "$")


def _check_position(entry: Members, snapshot: Mapping[str, Any], path: str) -> None:
    ours, theirs = _split(entry, Position, path)
    _check_instrument(ours, path)
    if not theirs:
        return
    if isinstance(net := ours.get("net"), int | Decimal) and net:
        _check_side(theirs, net > 0, "net", path)
    for name, value in theirs:
        word = word_of(name)
        if (
            word in AccountId._fields[1:]
            and value
            and canonical_name(str(value)) != canonical_name(str(snapshot.get(word)))
        ):
            raise _fault(name, f"is not the snapshot's `{word}`; send one snapshot for each account", path)


def _check_instrument(ours: Mapping[str, Any], path: str) -> None:
    if isinstance(description := ours.get("instrument"), Members):
        _split(description, Description, f"{path}.instrument")


def _check_side(theirs: Members, buys: bool, field: str, path: str) -> None:
    """A side beside a signed quantity is harmless, so long as the two agree."""
    for name, value in theirs:
        if _side_in(word_of(name), value) == (-1 if buys else 1):
            read = "buys" if buys else "sells"
            raise _fault(name, f"is {value!r}, but `{field}` {read}; only the sign of `{field}` gives the side", path)


def _side_in(field: str, value: object) -> int:
    """1 if the field says buy, -1 if it says or may say sell, and 0 if it is no side."""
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


def _split(members: Members, kind: type[Struct], path: str) -> tuple[dict[str, Any], Members]:
    """The fields that we read, and the sender's own. Refuses one that is given twice, or that imitates one of ours."""
    fields, ours, theirs = _fields_of(kind), dict[str, Any](), []
    for name, value in members:
        if name not in fields:
            theirs.append((name, value))
        elif ours.setdefault(name, value) != value:
            raise _fault(name, "is given twice, with different values", path)
    for name, value in theirs:
        meant = field_meant(name, fields)
        if meant and _would_change(name, value, meant, fields[meant], ours.get(meant)):
            raise _fault(name, f"looks like `{meant}`, which is read only under exactly that name", path)
    return ours, Members(theirs)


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
    if isinstance(value, Members):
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
    tag = kind.__struct_config__.tag_field
    return {**({tag: None} if tag else {}), **{field.name: field for field in msgspec.structs.fields(kind)}}


def _is_true(value: object) -> bool:
    return word_of(value) in ("true", "y", "yes", "1")


def _fault(name: str, cause: str, path: str) -> ValueError:
    # Half of a surrogate pair is valid in JSON, and could not be written in a reject.
    return ValueError(f"`{name}` {cause[:300]} - at `{path}`".encode(errors="replace").decode())
