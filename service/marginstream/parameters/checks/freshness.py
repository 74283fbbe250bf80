"""Works out when a parameter set goes out of date, from its business date and its clearing house's timetable."""

from datetime import date, datetime, timedelta

from marginstream.methods import Version
from marginstream.methods.house_rules import NO_RULES
from marginstream.plugins.registry import method_of

_DAY = timedelta(days=1)


def out_of_date_at(house: str, version: Version, sent: datetime) -> datetime:
    """Returns when the next end-of-day files are due. For an intraday set those are the files of its own day.

    `sent` is when the set's event was sent.
    """
    parameters, method = version.parameters, method_of(version.parameters)
    # A set that is wrongly dated far ahead must not stay fresh until that date.
    day = min(date.fromisoformat(parameters.business_date), sent.date() + _DAY)
    last_closes = {
        (method.timetable(house, silo), day - _DAY if silo in version.intraday_silos else day)
        for silo in parameters.silos
    }
    extra_holidays = (version.rules or NO_RULES).holidays
    return min(timetable.next_files_due(closed_day, extra_holidays) for timetable, closed_day in last_closes)
