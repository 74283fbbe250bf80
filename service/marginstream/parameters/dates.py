"""Doubts about the days that a VaR set's files are for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

import holidays

from marginstream.methods.var.files import Apf, Bpf, ParameterFile, Spf, Vpf
from marginstream.parameters.labels import date_in_name
from marginstream.parameters.survey import listing

_INTRADAY_TYPES = ("I", "E")


def date_doubts(files: Sequence[ParameterFile]) -> Iterator[str]:
    """From the DATE records. Files are chosen by their names, which an old file may have been given."""
    dated = [file for file in files if not isinstance(file, Vpf)]
    for file in dated:
        if (named := date_in_name(file.name)) not in ("", file.business_date):
            yield f"{file.name} is named for {named}, but its DATE record says {file.business_date}"
    daily = [file for file in dated if isinstance(file, Bpf | Apf)]
    days = {file.business_date for file in daily}
    if len(days) > 1:
        yield f"the set's DATE records differ: {listing(f'{file.name} ({file.business_date})' for file in daily)}"
    for file in dated:
        if isinstance(file, Spf) and (doubt := stale_spf(file.name, file.business_date, max(days))):
            yield doubt


def out_of_date(files: Sequence[ParameterFile], extra_holidays: Sequence[date]) -> dict[ParameterFile, str]:
    """The files that JSCC had replaced by the time of the set's newest BPF, each with the cause.

    During a day, the last close's files are still in force. Once the day has closed, only its SPF may be yet to come.
    """
    bpfs = [file for file in files if isinstance(file, Bpf)]
    if not bpfs:
        return {}
    day = max(bpf.business_date for bpf in bpfs)
    # An 1800 BPF (type N) is for the next day's trading, so it is its name that tells which day it follows.
    closed = any(
        bpf.business_date == day and (bpf.file_type == "S" or (bpf.file_type == "N" and date_in_name(bpf.name) == day))
        for bpf in bpfs
    )
    day_before = _business_day_before(day, extra_holidays)
    causes: dict[ParameterFile, str] = {}
    for file in files:
        if isinstance(file, Vpf):
            continue
        earliest = day if closed and not isinstance(file, Spf) else day_before
        if not earliest <= file.business_date <= day:
            causes[file] = f"{file.name} is for {file.business_date}, and the set for {day}"
        elif isinstance(file, Bpf) and file.file_type in _INTRADAY_TYPES and (closed or file.business_date < day):
            causes[file] = f"{file.name} is an intraday file of {file.business_date}, and that day has closed"
    return causes


def _business_day_before(day: str, extra_holidays: Sequence[date] = ()) -> str:
    calendar = holidays.financial_holidays("XJPX")
    calendar.update(list(extra_holidays))
    return calendar.get_nth_working_day(date.fromisoformat(day), -1).isoformat()


def stale_spf(name: str, spf_day: str, set_day: str) -> str | None:
    # A day that comes from a name may be blank, or in no calendar.
    with suppress(ValueError):
        age = (date.fromisoformat(set_day) - date.fromisoformat(spf_day)).days
        if spf_day < _business_day_before(set_day):
            return f"SAM rests on {name}, which is {age} days older than the set"
    return None
