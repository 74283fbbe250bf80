"""When an account's total crosses a share of its collateral."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from marginstream.book.accounts import Account
from marginstream.messages import Amount, Direction
from marginstream.methods.house_rules import HouseRules


class Standing(NamedTuple):
    requirement: Amount
    collateral: Amount
    currency: str
    # Whether nothing can be missing from the requirement.
    certain: bool


def standing(account: Account) -> Standing:
    """Every holding must have its `due`. Collateral covers nothing that is owed in another currency."""
    assert account.collateral is not None
    totals: dict[str, Amount] = {account.collateral.currency: 0}
    certain = account.reason is None
    for holding in account.holdings.values():
        if (due := holding.due) is not None:
            totals[due.currency] = totals.get(due.currency, 0) + (due.amount or 0)
            certain &= due.complete
    for currency, total in totals.items():
        if total and currency != account.collateral.currency:
            return Standing(total, 0, currency, certain)
    return Standing(
        totals[account.collateral.currency], account.collateral.amount, account.collateral.currency, certain
    )


def crossings(raised: tuple[Decimal, ...], now: Standing, rules: HouseRules) -> Iterator[tuple[Decimal, Direction]]:
    """In the order in which they were crossed. A raised threshold still clears after the rules have dropped it."""
    owes_nothing = not now.requirement and now.collateral >= 0
    for threshold in sorted(set(rules.alert_at)):
        if threshold not in raised and not owes_nothing and now.requirement >= threshold * now.collateral:
            yield threshold, "up"
    for threshold in sorted(raised, reverse=True) if now.certain else ():
        if owes_nothing or (now.collateral > 0 and now.requirement < (threshold - rules.clear_gap) * now.collateral):
            yield threshold, "down"
