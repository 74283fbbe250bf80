"""The broker's own rules: what it asks on top of the clearing house, and when it wants to be alerted."""

from datetime import date
from decimal import ROUND_CEILING, Decimal
from fnmatch import fnmatchcase
from functools import lru_cache
from unicodedata import normalize

from msgspec import Struct

from marginstream.messages import AccountId, Amount

ONE = Decimal(1)


class Rule(Struct, frozen=True, forbid_unknown_fields=True):
    """A multiplier for the accounts and silos that fit its patterns, which take a shell's *, ? and [...]."""

    multiplier: Decimal
    firm: str = "*"
    account: str = "*"
    customer: str = "*"
    silo: str = "*"

    def patterns(self) -> tuple[str, str, str, str]:
        return self.firm, self.account, self.customer, self.silo


def fits(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern. A name such as A[1] also fits itself, though as a pattern it stands for A1."""
    # A name keeps its full-width punctuation if it also has kana or kanji, and a pattern for a part of it may not.
    name, pattern = normalize("NFKC", name), normalize("NFKC", pattern)
    return name == pattern or fnmatchcase(name, pattern)


class Thresholds(Struct, frozen=True, gc=False):
    """When one account is alerted. `HouseRules` describes the fields."""

    alert_at: tuple[Decimal, ...]
    loss_cut_at: Decimal | None
    clear_gap: Decimal
    repeat_at: Decimal


class HouseRules(Struct, frozen=True, forbid_unknown_fields=True):
    rule: tuple[Rule, ...] = ()
    # An alert is raised when the requirement passes each of these shares of the collateral.
    alert_at: tuple[Decimal, ...] = (Decimal("0.8"), Decimal("1.0"))
    # How far under a threshold an account must fall before its alert clears, so that one at the edge does not flap.
    clear_gap: Decimal = Decimal("0.02")
    # The share of a marked account's equity at which a loss-cut is asked for. At 1.25, equity is 80% of margin.
    loss_cut_at: Decimal | None = None
    # An alert repeats when the shortfall has grown by this factor since the last one.
    repeat_at: Decimal = Decimal("1.5")
    # Whether the margin that is freed by closing positions counts towards a margin call.
    closing_meets_call: bool = False
    # Whether unrealised gains may back new orders. Losses always count.
    gains_back_orders: bool = True
    # Days on which the clearing house publishes no parameters, besides those in its exchange's calendar.
    holidays: tuple[date, ...] = ()

    def thresholds(self, account: AccountId) -> Thresholds:
        """Returns an account's thresholds, with `alert_at` in rising order. Accounts that are alike share them."""
        return _thresholds(self.alert_at, self.loss_cut_at, self.clear_gap, self.repeat_at)

    def multiplier(self, account: AccountId, silo: str) -> Decimal:
        """Returns the multiplier of the first rule that fits, or 1 if none does."""
        for rule in self.rule:
            if all(map(fits, (*account[1:], silo), rule.patterns())):
                return rule.multiplier
        return ONE


NO_RULES = HouseRules()


@lru_cache(maxsize=4096)
def _thresholds(alert_at: tuple[Decimal, ...], loss_cut_at: Decimal | None, *others: Decimal) -> Thresholds:
    return Thresholds(tuple(sorted(set(alert_at))), loss_cut_at, *others)


def house_requirement(requirement: Amount, multiplier: Decimal) -> Amount:
    """Applies the multiplier, and rounds up to as many decimal places as the requirement has."""
    if isinstance(requirement, int):
        numerator, denominator = multiplier.as_integer_ratio()
        return -(-requirement * numerator // denominator)
    return (requirement * multiplier).quantize(requirement, ROUND_CEILING)
