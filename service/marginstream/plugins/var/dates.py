"""Works out which days and times the files of a VaR set are for, and checks that they go together."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time

from marginstream.errors import name_list
from marginstream.methods.var.files import Apf, Bpf, ParameterFile, Spf, Vpf
from marginstream.plugins.labels import date_and_cycle_in_name
from marginstream.plugins.timetables import JSCC

# By a BPF's File Type, the time of day of its prices.
_INTRADAY_TYPES = {"I": time(11), "E": time(13)}
_CLOSE = time(15, 45)


def date_warnings(files: Sequence[ParameterFile], extra_holidays: Sequence[date]) -> Iterator[str]:
    """Checks the DATE records, because files are chosen by name and an old file may have been given a new one."""
    dated = [file for file in files if not isinstance(file, Vpf)]
    for file in dated:
        if (named := _date_in_name(file.name)) not in ("", file.business_date):
            yield f"{file.name} is named for {named}, but its DATE record says {file.business_date}"
    daily = [file for file in dated if isinstance(file, Bpf | Apf)]
    days = {file.business_date for file in daily}
    if len(days) > 1:
        yield f"the set's DATE records differ: {name_list(f'{file.name} ({file.business_date})' for file in daily)}"
    for old, cause in out_of_date(files, extra_holidays).items():
        if isinstance(old, Spf):
            yield f"SAM is in doubt: {cause}"


def out_of_date(files: Sequence[ParameterFile], extra_holidays: Sequence[date]) -> dict[ParameterFile, str]:
    """Returns the files that JSCC had replaced by the time of the set's newest BPF, each with the cause.

    During a day, the last close's files are still in force. Once the day has closed, only its SPF may be yet to come.
    """
    bpfs = [file for file in files if isinstance(file, Bpf)]
    if not bpfs:
        return {}
    day = max(bpf.business_date for bpf in bpfs)
    closed = has_closed(bpfs, day)
    day_before = JSCC.business_day(date.fromisoformat(day), -1, extra_holidays).isoformat()
    causes: dict[ParameterFile, str] = {}
    for file in files:
        # A VPF has no DATE record, so one with no date in its name cannot be judged.
        own_day = (_date_in_name(file.name) or day) if isinstance(file, Vpf) else file.business_date
        earliest = day if closed and not isinstance(file, Spf) else day_before
        if not earliest <= own_day <= day:
            causes[file] = f"{file.name} is for {own_day}, and the set for {day}"
        elif isinstance(file, Bpf) and file.file_type in _INTRADAY_TYPES and (closed or file.business_date < day):
            causes[file] = f"{file.name} is an intraday file of {file.business_date}, and that day has closed"
    return causes


def has_closed(files: Sequence[ParameterFile], day: str) -> bool:
    """Whether one of the files is a BPF from after that day's close."""
    # An 1800 BPF (type N) is for the next day's trading, so it is its name that tells which day it follows.
    return any(
        bpf.file_type == "S" or (bpf.file_type == "N" and _date_in_name(bpf.name) == day)
        for bpf in files
        if isinstance(bpf, Bpf) and bpf.business_date == day
    )


def priced_at(bpf: Bpf, extra_holidays: Sequence[date]) -> datetime:
    """Returns when a BPF's prices were the market's. An 1800 BPF still has those of the close that it follows."""
    day = date.fromisoformat(bpf.business_date)
    if bpf.file_type == "N" and not has_closed([bpf], bpf.business_date):
        day = JSCC.business_day(day, -1, extra_holidays)
    return datetime.combine(day, _INTRADAY_TYPES.get(bpf.file_type, _CLOSE), JSCC.zone)


def _date_in_name(name: str) -> str:
    """Returns the date in a file's name, or a blank. A zip's member is named `zip/member`, and its own date wins."""
    return next((day for part in reversed(name.split("/")) if (day := date_and_cycle_in_name(part)[0])), "")
