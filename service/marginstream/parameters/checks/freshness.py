"""Works out when a parameter set, the latest prices or an order go out of date, from the clearing house's timetable."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from marginstream.messages.times import datetime_of, microseconds
from marginstream.methods import Version
from marginstream.methods.house_rules import NO_RULES, STALE_AFTER_SECONDS, HouseRules, session_of
from marginstream.plugins.registry import method_of
from marginstream.plugins.timetables import Timetable

_DAY = timedelta(days=1)
_ALL_HOURS = ("00:00-24:00",)
# The trading hours leave out a closing auction of this length.
_CLOSING_AUCTION = timedelta(minutes=5)
# The ends of a session's orders must come within this long of the end of its trading hours.
_SESSION_GRACE = timedelta(minutes=30)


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


def prices_stale_at(house: str, version: Version, last_price: datetime | None) -> datetime:
    """Returns when prices will have been silent for as long as the house rules allow, counting only trading hours.

    The silence runs from the last price, or from the set's own prices if those are later. Of a set whose silos were
    priced at different times, the earliest counts.
    """
    parameters, method = version.parameters, method_of(version.parameters)
    known = [datetime_of(min(version.priced_at.values()))] if version.priced_at else []
    known += [last_price] if last_price else []
    since = max(known) if known else datetime.fromisoformat(parameters.business_date).replace(tzinfo=UTC)
    timetables = {method.timetable(house, silo) for silo in parameters.silos}
    try:
        return min(_end_of_silence(since, since == last_price, each, version.rules or NO_RULES) for each in timetables)
    except OverflowError:
        # The set is dated at the very end of the calendar.
        return datetime.max.replace(tzinfo=UTC)


def session_end(house: str, version: Version, placed: int) -> int:
    """Returns when an order has outlived its trading session. Both times are in microseconds.

    An order that is placed between sessions belongs to the next. Where the hours are not known, it is given a day.
    """
    parameters, method, start = version.parameters, method_of(version.parameters), datetime_of(placed)
    timetables = {method.timetable(house, silo) for silo in parameters.silos}
    ends = (_end_of_session(start, timetable, version.rules or NO_RULES) for timetable in timetables)
    return microseconds(max(ends, default=start + _DAY))


def _end_of_session(placed: datetime, timetable: Timetable, rules: HouseRules) -> datetime:
    if not (hours := rules.trading_hours or timetable.trading_hours):
        return placed + _DAY
    zone, just_ended = rules.zone or timetable.zone, None
    day = placed.astimezone(zone).date() - 2 * _DAY
    while True:
        day += _DAY
        if timetable.business_day(day - _DAY, 1, rules.holidays) != day:
            continue
        for start, end in _sessions(day, hours, zone):
            if placed < end:
                return (just_ended if just_ended and placed < start else end) + _SESSION_GRACE
            just_ended = end if placed < end + _CLOSING_AUCTION else None


def _end_of_silence(since: datetime, was_quoted: bool, timetable: Timetable, rules: HouseRules) -> datetime:
    left = timedelta(seconds=rules.stale_after_seconds or STALE_AFTER_SECONDS)
    hours, zone = rules.trading_hours or timetable.trading_hours or _ALL_HOURS, rules.zone or timetable.zone
    last_price = since if was_quoted else None
    # The first day to look at is the one before, since its night session may still be open.
    day = since.astimezone(zone).date() - 2 * _DAY
    while True:
        day += _DAY
        sessions = _sessions(day, hours, zone)
        # Exchanges trade on some days that are not business days, and a price in such a day's sessions shows it.
        has_traded = last_price is not None and any(start < last_price < end for start, end in sessions)
        if not has_traded and timetable.business_day(day - _DAY, 1, rules.holidays) != day:
            continue
        for start, end in sessions:
            if since < end:
                since = max(start, since.astimezone(UTC))
                if since + left <= end:
                    return since + left
                since, left = end, left - (end - since)


@lru_cache(maxsize=1024)
def _sessions(day: date, hours: tuple[str, ...], zone: tzinfo) -> list[tuple[datetime, datetime]]:
    """Returns the sessions that start on a day, in order. They are in UTC, which has no summer time."""
    midnight = datetime.combine(day, time.min, zone)
    sessions = sorted(map(session_of, hours))
    return [((midnight + start).astimezone(UTC), (midnight + end).astimezone(UTC)) for start, end in sessions]
