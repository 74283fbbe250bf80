"""Takes a `price`, `fee` or `order_id` that cannot be relied on out of a change, which is then margined as usual.

Margin needs none of them, and a producer may have a field of its own under such a name. So the change is not refused
for them. It counts as having no price, which makes the valuation of a marked account incomplete, or as filling no
order, which leaves that order's reservation in place.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from marginstream.messages.fields import Amount
from marginstream.messages.limits import NAME_CHARACTERS_MAX
from marginstream.messages.misleading_fields import field_meant
from marginstream.messages.parsing import JsonObject, overwritten


def drop_doubtful_prices(change: dict[str, Any]) -> None:
    """Edits the parsed JSON of a trade or a snapshot."""
    if change["type"] == "trade":
        _drop(change, ("price", "fee"))
    elif change["type"] == "snapshot":
        # Without `cash` a snapshot says nothing of money, whatever its other fields are called.
        if change.get("cash") is None:
            _remove(change, [name for name in change if field_meant(name, ("cash", "securities"))])
        for position in change["positions"] if isinstance(change.get("positions"), list) else ():
            if isinstance(position, dict):
                _drop(position, ("price",))


def tidy_order_id(trade: dict[str, Any]) -> None:
    """Edits the parsed JSON of a trade. An id that was sent as a whole number is read as its digits."""
    order_id = trade.get("order_id")
    if type(order_id) is int:
        order_id = trade["order_id"] = str(order_id)
    is_usable = isinstance(order_id, str) and 0 < len(order_id) <= NAME_CHARACTERS_MAX and order_id.isprintable()
    # Bytes that are not UTF-8 have been read as this character.
    is_usable &= "\ufffd" not in str(order_id)
    is_usable &= all(name != "order_id" for name, _ in overwritten(trade))
    _remove(
        trade, [name for name in trade if field_meant(name, ("order_id",)) and (name != "order_id" or not is_usable)]
    )


def _drop(fields: dict[str, Any], ours: tuple[str, ...]) -> None:
    alike = {name: meant for name in fields if (meant := field_meant(name, ours))}
    is_doubtful = any(name in ours for name, _ in overwritten(fields))
    is_doubtful |= any(_casts_doubt(name, meant, fields) for name, meant in alike.items())
    _remove(fields, [name for name in alike if is_doubtful or name not in ours])


def _casts_doubt(name: str, meant: str, fields: Mapping[str, Any]) -> bool:
    try:
        amount = msgspec.convert(fields[name], Amount | None)
    except (msgspec.ValidationError, ArithmeticError):
        return name == meant
    # To ignore `fees` in a trade that has no `fee` would leave equity too high.
    return name != meant and bool(amount) and fields.get(meant) is None


def _remove(fields: dict[str, Any], names: list[str]) -> None:
    for name in names:
        del fields[name]
    if isinstance(fields, JsonObject):
        fields.pairs = [pair for pair in fields.pairs if pair[0] in fields]
