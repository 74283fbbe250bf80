"""When a parameter set is out of date, by its business date and its exchange's calendar."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone
from typing import NamedTuple

import holidays

from marginstream.formats.results.table import is_span
from marginstream.methods import Version
from marginstream.methods.house_rules import NO_RULES


class Timetable(NamedTuple):
    # The exchange's code in the `holidays` package, or None if only weekends are known.
    market: str | None
    # A business day's files are due this long after that day begins in `zone`. By default that is midnight in Chicago,
    # which is after every exchange's close.
    due: timedelta = timedelta(hours=24)
    zone: timezone = timezone(timedelta(hours=-6))


_INDIA = timezone(timedelta(hours=5, minutes=30))
# JSCC's last files of a day are those of its 18:00 cycle. Trading on a holiday counts towards the next business day
# and sets no settlement prices, so it makes no files due.
_JSCC = Timetable("XJPX", timedelta(hours=19), timezone(timedelta(hours=9)))
# By the code of the clearing organisation or exchange complex in a SPAN file.
_SPAN = {
    "JSCC": _JSCC,
    "OSE": _JSCC,
    "NSCCL": Timetable("XNSE", zone=_INDIA),
    # CME trades for some hours on most US holidays, but settles on the days that the New York Stock Exchange is open.
    "CME": Timetable("XNYS"),
}


def out_of_date_at(house: str, version: Version, sent: datetime) -> datetime:
    """When the next end-of-day files are due, which for an intraday set are its own day's. `sent` is of its event."""
    parameters, intraday = version.parameters, version.intraday_silos
    if is_span(parameters):
        named = Timetable(house if house in holidays.list_supported_financial() else None)
        awaited = {(_SPAN.get(silo, named), silo in intraday) for silo in parameters.silos}
    else:
        awaited = {(_JSCC, bool(intraday))}
    # A set that is wrongly dated far ahead must not stay fresh until that date.
    day = min(date.fromisoformat(parameters.business_date), sent.date() + timedelta(days=1))
    extra_holidays = (version.rules or NO_RULES).holidays
    return min(
        _next_files_due(day - timedelta(days=1) if is_intraday else day, timetable, extra_holidays)
        for timetable, is_intraday in awaited
    )


def jscc_business_day_before(day: str, extra_holidays: Sequence[date]) -> str:
    """Both days are written YYYY-MM-DD."""
    return _calendar(_JSCC, extra_holidays).get_nth_working_day(date.fromisoformat(day), -1).isoformat()


def _next_files_due(closed_day: date, timetable: Timetable, extra_holidays: Sequence[date]) -> datetime:
    following = _calendar(timetable, extra_holidays).get_nth_working_day(closed_day, 1)
    return datetime(following.year, following.month, following.day, tzinfo=timetable.zone) + timetable.due


def _calendar(timetable: Timetable, extra_holidays: Sequence[date]) -> holidays.HolidayBase:
    calendar = holidays.financial_holidays(timetable.market) if timetable.market else holidays.HolidayBase()
    calendar.update(list(extra_holidays))
    return calendar
