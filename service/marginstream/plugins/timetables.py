"""The days and times at which clearing houses trade, and publish their parameter files."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import holidays

from marginstream.methods.business_days import business_day


class Timetable(NamedTuple):
    # The exchange's code in the `holidays` package, or None if only weekends are known.
    market: str | None
    # A business day's files are due this long after that day begins in `zone`. By default that is midnight in Chicago,
    # which is after every exchange's close.
    due: timedelta = timedelta(hours=30)
    zone: tzinfo = UTC
    # When prices should flow on a business day, written as in the house rules. None means that we do not know.
    trading_hours: tuple[str, ...] | None = None

    def business_day(self, day: date, offset: int, extra_holidays: Sequence[date] = ()) -> date:
        """Returns the business day that is `offset` business days after `day`, or before it if that is negative."""
        return business_day(self.market, day, offset, tuple(extra_holidays))

    def next_files_due(self, closed_day: date, extra_holidays: Sequence[date]) -> datetime:
        """Returns when the end-of-day files of the business day after `closed_day` are due."""
        return datetime.combine(self.business_day(closed_day, 1, extra_holidays), time.min, self.zone) + self.due


# JSCC's last files of a day are those of its 18:00 cycle. Trading on a holiday counts towards the next business day
# and sets no settlement prices, so it makes no files due. Nothing trades in the five minutes before a closing auction.
JSCC = Timetable("XJPX", timedelta(hours=19), timezone(timedelta(hours=9)), ("08:45-15:40", "17:00-05:55"))


@lru_cache(maxsize=256)
def timetable_of_house(house: str) -> Timetable:
    """A clearing house that is named by a market code, such as XNYS, gets that market's holidays."""
    return Timetable(house if house in holidays.list_supported_financial() else None)
