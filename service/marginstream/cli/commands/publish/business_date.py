"""Checks a position file's business date against the cut-off that it is published with.

A snapshot replaces every trade up to its cut-off. An old file under a new cut-off therefore erases the trades between,
and a new file under an old cut-off counts them twice.
"""

from datetime import date, datetime, time

from marginstream.errors import InputError, Report
from marginstream.formats.positions import PositionFile
from marginstream.formats.tables.cells import iso_date
from marginstream.formats.values import quoted
from marginstream.messages import DEFAULT_HOUSE
from marginstream.plugins.timetables import JSCC, Timetable

_DAY_SESSION_OPENS = time(8, 45, tzinfo=JSCC.zone)
# Bond futures close first, just after this.
_DAY_SESSION_CLOSES = time(15, tzinfo=JSCC.zone)
_NIGHT_SESSION_OPENS = time(17, tzinfo=JSCC.zone)


def check_business_date(file: PositionFile, cutoff: datetime, house: str, warn: Report) -> None:
    if (text := file.header.get("BusinessDate")) is None:
        return
    if iso_date(text) is None or not "2000" < text < "3000":
        cause = f"{quoted(text)} is not a date such as 2026-12-24, so it cannot be checked against --as-of"
        raise InputError(f"{cause}. Correct it, or give --ignore-column BusinessDate", file.name, field="BusinessDate")
    day = date.fromisoformat(text)
    is_jscc = house == DEFAULT_HOUSE
    timetable = JSCC if is_jscc else Timetable(market=None)
    before, after = timetable.business_day(day, -1), timetable.business_day(day, 1)
    if is_jscc:
        # A business day starts with the night session of the evening before. Back offices also date the positions of
        # a night by the day on which it began, so the date holds until the next day session.
        first, last = datetime.combine(before, _DAY_SESSION_CLOSES), datetime.combine(after, _DAY_SESSION_OPENS)
    else:
        # This clearing house's hours are not known, so only whole days are compared, in the cut-off's own time zone.
        first = datetime.combine(before, time.min, cutoff.tzinfo)
        last = datetime.combine(after, time.max, cutoff.tzinfo)
    if cutoff.date() != day and not first <= cutoff <= last:
        harm = "erase the trades since" if cutoff > last else "count the trades between twice"
        raise InputError(
            f"is dated {day}, which does not go with --as-of {cutoff.isoformat()}: it would {harm}. A file of that day "
            f"takes a cut-off from {first.isoformat(timespec='minutes')} to {last.isoformat(timespec='minutes')}",
            file.name,
        )
    if is_jscc and cutoff > datetime.combine(day, _NIGHT_SESSION_OPENS):
        warn(
            f"{file.name}: is dated {day}, but --as-of is after that evening's night session opened, which belongs to "
            f"{after}. If the file lacks the night's trades they are erased; an end-of-day file takes {day}T16:00+09:00"
        )
