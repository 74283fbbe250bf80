"""Decides when an account's total requirement has crossed a share of its collateral."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from marginstream.messages import Amount, Direction
from marginstream.methods.house_rules import HouseRules


class Coverage(NamedTuple):
    """A total requirement, and the collateral that counts against it."""

    requirement: Amount
    collateral: Amount
    currency: str


def coverage_of(requirements: Iterable[tuple[str, Amount]], amount: Amount, currency: str) -> Coverage:
    """Adds up (currency, requirement) pairs, and sets them against an amount of collateral in one currency.

    Collateral covers nothing that is owed in another currency. If anything is, that total is the one returned.
    """
    totals: dict[str, Amount] = {currency: 0}
    for owed_in, requirement in requirements:
        totals[owed_in] = totals.get(owed_in, 0) + requirement
    for owed_in, total in totals.items():
        if total and owed_in != currency:
            return Coverage(total, 0, owed_in)
    return Coverage(totals[currency], amount, currency)


def crossings(
    raised: tuple[Decimal, ...], coverage: Coverage, is_complete: bool, rules: HouseRules
) -> Iterator[tuple[Decimal, Direction]]:
    """Yields the thresholds that have been crossed, in the order in which the total passed them.

    `raised` are those whose last alert was `up`. One of these clears only if the total is complete, since an incomplete
    total may be too low. It clears even if the rules no longer list it.
    """
    requirement, collateral, _ = coverage
    owes_nothing = not requirement and collateral >= 0
    for threshold in sorted(set(rules.alert_at)):
        if threshold not in raised and not owes_nothing and requirement >= threshold * collateral:
            yield threshold, "up"
    for threshold in sorted(raised, reverse=True) if is_complete else ():
        if owes_nothing or (collateral > 0 and requirement < (threshold - rules.clear_gap) * collateral):
            yield threshold, "down"
