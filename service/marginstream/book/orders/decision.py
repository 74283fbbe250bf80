"""Decides whether an order may go to the exchange."""

from contextlib import suppress
from typing import NamedTuple

from marginstream.book.orders.limits import NewOrder, objection_to
from marginstream.book.orders.reservation import (
    CannotReserve,
    Objection,
    Reservation,
    TradingAccount,
    WorkingOrders,
    reserve,
)
from marginstream.messages.limits import WORKING_ORDERS_MAX
from marginstream.messages.money import from_billionths
from marginstream.methods.worst_case import WorstCases

UNLISTED = Objection("unpriced", "the parameters lack the instrument, or it fits several contracts")
TOO_MANY_ORDERS = Objection("too_many_orders", f"the account has {WORKING_ORDERS_MAX:,} working orders")
_NO_COLLATERAL = Objection("no_collateral", "the account has neither cash nor collateral on record")


class Verdict(NamedTuple):
    """The order is accepted if there is no objection. A reservation that was not worked out is None."""

    objection: Objection | None
    before: Reservation | None = None
    after: Reservation | None = None


def decide(
    account: TradingAccount, order: NewOrder, before: WorkingOrders, after: WorkingOrders, cases: WorstCases
) -> Verdict:
    """`before` and `after` are the account's working orders without and with this one."""
    if objection := objection_to(account, order, before, after):
        return Verdict(objection)
    try:
        with_order = reserve(account, after, cases)
    except CannotReserve as error:
        return Verdict(*error.args)
    objection = account.doubt or with_order.doubt or (_NO_COLLATERAL if account.backing is None else None)
    if objection is None:
        if with_order.available >= 0:
            return Verdict(None, None, with_order)
        shortfall = f"{from_billionths(-with_order.available):,} {account.currency}"
        objection = Objection("margin", f"the account would be {shortfall} short")
    # An order that takes nothing more is accepted whatever the account's state, so that it can always get out.
    without = None
    with suppress(CannotReserve):
        without = reserve(account, before, cases)
    # That cannot be told of an order that would itself leave a margin incomplete.
    takes_more = without is None or with_order.available < without.available or (with_order.doubt and not without.doubt)
    return Verdict(objection if takes_more else None, without, with_order)
