"""The broker's own rules: what it asks on top of the clearing house, and when it wants to be alerted."""

import re
from datetime import date, time, timedelta
from decimal import ROUND_CEILING, Decimal
from fnmatch import fnmatchcase
from functools import lru_cache
from unicodedata import normalize
from zoneinfo import ZoneInfo

from msgspec import Struct

from marginstream.messages import AccountId, Amount

ONE = Decimal(1)
STALE_AFTER_SECONDS = 60
_SESSION = re.compile(r"([01]?\d|2[0-3]):([0-5]\d) ?[-~\u2013\u301c] ?([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)", re.ASCII)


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
    # For how much trading time the prices may stop before valuations are stale. None means STALE_AFTER_SECONDS.
    stale_after_seconds: float | None = None
    # The sessions that start on each business day, such as "17:00-05:55". None means the clearing house's own.
    trading_hours: tuple[str, ...] | None = None
    # The time of day of the settlement prices, for files that do not tell.
    settlement_time: time | None = None
    # The zone of those times, such as "America/Chicago". None means the clearing house's own.
    time_zone: str | None = None

    @property
    def zone(self) -> ZoneInfo | None:
        return None if self.time_zone is None else ZoneInfo(self.time_zone)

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


def session_of(text: str) -> tuple[timedelta, timedelta]:
    """Returns how long after midnight a session starts and ends. One such as "17:00-05:55" ends on the next day."""
    if not (found := _SESSION.fullmatch(normalize("NFKC", text).strip())):
        raise ValueError(f'{text!r} is not a session such as "08:45-15:40"')
    start, end = (timedelta(hours=int(found[at]), minutes=int(found[at + 1])) for at in (1, 3))
    return start, end if end > start else end + timedelta(days=1)


def house_requirement(requirement: Amount, multiplier: Decimal) -> Amount:
    """Applies the multiplier, and rounds up to as many decimal places as the requirement has."""
    if isinstance(requirement, int):
        numerator, denominator = multiplier.as_integer_ratio()
        return -(-requirement * numerator // denominator)
    return (requirement * multiplier).quantize(requirement, ROUND_CEILING)
