"""Says how much an account is called for at a close, and how much of that it has still to pay."""

from fractions import Fraction
from math import ceil
from typing import NamedTuple

from tests.reference.span import minor_unit


class Shortfalls(NamedTuple):
    margin: Fraction
    cash: Fraction

    @property
    def amount(self):
        return max(self)


def payable(amount, currency="JPY"):
    return ceil(Fraction(amount) / minor_unit(currency)) * minor_unit(currency)


def shortfalls(worth, owed, maintenance=None, currency="JPY"):
    """Takes the account's `Worth` at the cut-off. Only SPAN has a maintenance level that is less than what is owed."""
    is_called = worth.equity < (owed if maintenance is None else maintenance)
    exact = owed - worth.equity if is_called else 0, max(0, -worth.in_cash)
    return Shortfalls(*(payable(one, currency) for one in exact))


def outstanding(called, cutoff, payments, freed=0, currency="JPY"):
    """A call is met from the first moment at which the transfers since the cut-off, added up, have covered it."""

    def left_at(time):
        paid = [one for one in payments if cutoff < one.time <= time]
        cash, securities = sum(one.cash for one in paid), sum(one.securities for one in paid)
        return max(0, called.margin and called.margin - freed - cash - securities, called.cash and called.cash - cash)

    left = [left_at(time) for time in sorted({cutoff, *(one.time for one in payments if one.time > cutoff)})]
    return min(payable(left[-1], currency), called.amount) if all(left) else 0


def state(amount, left, due, now):
    return "withdrawn" if not amount else "met" if not left else "overdue" if now > due else "open"
