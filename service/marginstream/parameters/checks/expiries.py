"""Works out which contracts are about to expire, from the clearing house's timetable."""

from datetime import date

from marginstream.methods import Version
from marginstream.methods.house_rules import NO_RULES
from marginstream.plugins.registry import method_of


def warn_until(house: str, version: Version) -> date:
    """Returns the business day after the one that is traded under the set. Holders are warned of expiries up to it.

    A closing set serves the next business day, and an intraday set its own.
    """
    parameters, method = version.parameters, method_of(version.parameters)
    day, holidays = date.fromisoformat(parameters.business_date), (version.rules or NO_RULES).holidays
    steps = {(method.timetable(house, silo), 1 if silo in version.intraday_silos else 2) for silo in parameters.silos}
    try:
        return max(timetable.business_day(day, count, holidays) for timetable, count in steps)
    except OverflowError:
        return date.max
