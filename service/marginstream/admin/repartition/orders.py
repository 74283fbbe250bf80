"""Carries an account's orders, with their answers, to a new partition."""

from collections import Counter
from collections.abc import Callable, Mapping

from msgspec.structs import replace

from marginstream.book.orders.house_orders import is_early_fill
from marginstream.book.orders.records import AccountOrders
from marginstream.messages.times import NEVER


def has_had_orders(orders: AccountOrders | None) -> bool:
    """Tells whether more than fills have named orders, so that a release without orders must not take the account."""
    if orders is None:
        return False
    return orders.forgotten != NEVER or not all(map(is_early_fill, filter(None, orders.records.values())))


def move_orders(orders: AccountOrders, new_key: Callable[[int], int], event_offsets: Mapping[int, int]) -> None:
    """The answers lose their places in the old prices and controls, which would name other messages in the new."""
    for record in filter(None, orders.records.values()):
        filled = Counter[int]()
        for key, quantity in record.filled.items():
            filled[new_key(key)] += quantity
        record.filled = dict(filled)
        for revision in record.revisions:
            old = revision.answer.parameters_offset
            moved = None if old is None else event_offsets.get(old)
            revision.key = new_key(revision.key)
            revision.answer = replace(
                revision.answer, parameters_offset=moved, prices_offset=None, controls_offset=None
            )
