"""Counts business days in an exchange's calendar."""

from datetime import date
from functools import lru_cache


@lru_cache(maxsize=4096)
def business_day(market: str | None, day: date, offset: int, extra_holidays: tuple[date, ...] = ()) -> date:
    """`market` is the exchange's code in the `holidays` package, or None if only weekends are known."""
    # It is slow to import, and most calculations never get here.
    import holidays

    calendar = holidays.financial_holidays(market) if market else holidays.HolidayBase()
    calendar.update(list(extra_holidays))
    return calendar.get_nth_working_day(day, offset)
