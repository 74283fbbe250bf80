"""When JSCC's contracts expire, and how they are settled. A BPF says neither, so this follows JPX's specifications."""

import re
from calendar import FRIDAY
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

from marginstream.methods.business_days import business_day
from marginstream.methods.interface import Maturity

_ON_JAPANESE_INDEX = re.compile(r"(NK225|TOPIX|JN400|REIT|RNP)(F|MF|MCF|E)")
_WEEKLY_NIKKEI = re.compile(r"NK225W\d")


@lru_cache(maxsize=4096)
def maturity_of(product: str, period: str) -> Maturity:
    """A period is YYYYMM, or YYYYMMW for a weekly contract, or YYYYMMDD for a flex one."""
    with suppress(ValueError, OverflowError):
        if len(period) == 6 and _ON_JAPANESE_INDEX.fullmatch(product):
            return Maturity(_sq_day(period, week=2), is_cash_settled=True)
        if len(period) == 7 and _WEEKLY_NIKKEI.fullmatch(product):
            return Maturity(_sq_day(period, week=int(period[6])), is_cash_settled=True)
        if len(period) == 6 and product in ("JGBLF", "JGBLMF"):
            # The bonds are delivered on the 20th or the next business day, and trading ends five business days before.
            # The mini is settled at that last day's opening price.
            return Maturity(business_day("XJPX", _first_day(period).replace(day=20), -5), product == "JGBLMF")
        if len(period) == 6 and product == "JGBLE":
            return Maturity(business_day("XJPX", _first_day(period), -1), is_cash_settled=False)
        if len(period) == 8:
            return Maturity(date.fromisoformat(period))
    return Maturity()


def _first_day(period: str) -> date:
    return date(int(period[:4]), int(period[4:6]), 1)


def _sq_day(period: str, week: int) -> date:
    """Returns the month's Friday of that number, or the business day before it if that is a holiday."""
    first = _first_day(period)
    friday = first + timedelta(days=(FRIDAY - first.weekday()) % 7, weeks=week - 1)
    return business_day("XJPX", friday + timedelta(days=1), -1)
