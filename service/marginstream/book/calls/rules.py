"""How much an account is called for, and when its call is met. Amounts are in billionths."""

from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from marginstream.book.calls.at_close import AtClose, Total
from marginstream.book.records import OwedCalls, RevisedTransfer
from marginstream.messages import Call, CallState
from marginstream.messages.money import to_billionths, up_to_minor_unit
from marginstream.messages.times import microseconds

_first_stamp = attrgetter("first_stamp")


class Shortfalls(NamedTuple):
    """A call is for the larger of the two."""

    margin: int
    cash: int


def shortfalls_at(close: AtClose) -> Shortfalls:
    """Equity below maintenance must be restored to all that is owed, and securities cannot pay a loss."""
    equity, total = close.equity.total, close.total
    margin, cash = total.owed - equity if equity < total.maintenance else 0, max(0, -close.equity.in_cash)
    return Shortfalls(up_to_minor_unit(margin, total.currency), up_to_minor_unit(cash, total.currency))


def shortfalls_of(call: Call) -> Shortfalls:
    return Shortfalls(to_billionths(call.margin_shortfall), to_billionths(call.cash_shortfall))


def freed_since(at_close: OwedCalls, now: Total) -> int:
    """Buying an option lowers what is owed by its value, but costs as much in premium, so that part is not freed."""
    bought = max(0, now.option_value - to_billionths(at_close.option_value_at_close))
    return 0 if now.doubts else max(0, to_billionths(at_close.owed_at_close) - now.owed - bought)


def outstanding_of(call: Call, transfers: Iterable[RevisedTransfer]) -> int:
    """Takes the transfers after the cut-off in order of time. Withdrawals count against deposits until it is met.

    Those of one instant count together, so that their order of arrival does not matter. A revision without its original
    pays nothing, since it may correct a deposit that the call already allows for.
    """
    margin, cash = called = shortfalls_of(call)
    margin -= to_billionths(call.freed)
    cutoff = microseconds(call.time), 0
    later = sorted((one for one in transfers if one.has_original and one.first_stamp > cutoff), key=_first_stamp)
    for _, together in groupby(later, _first_stamp):
        if margin <= 0 and cash <= 0:
            break
        for transfer in together:
            paid = to_billionths(transfer.latest.cash)
            margin -= paid + to_billionths(transfer.latest.securities)
            cash -= paid
        # A withdrawal does not make a shortfall of a kind that was not called.
        margin, cash = (margin if called.margin else 0), (cash if called.cash else 0)
    return min(up_to_minor_unit(max(margin, cash, 0), call.currency), max(called))


def state_of(call: Call, now: int) -> CallState:
    if not call.amount:
        return "withdrawn"
    if not call.outstanding:
        return "met"
    return "overdue" if now > microseconds(call.due) else "open"
