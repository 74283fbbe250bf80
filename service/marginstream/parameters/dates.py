"""Doubts about the days that a VaR set's files are for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

from marginstream.methods.var.files import Apf, Bpf, ParameterFile, Spf, Vpf
from marginstream.parameters.labels import date_in_name
from marginstream.parameters.survey import listing

# The last SPF is this old after a long weekend.
SPF_AGE_DAYS_MAX = 5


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


def stale_spf(name: str, spf_day: str, set_day: str) -> str | None:
    # A day that comes from a name may be blank, or in no calendar.
    with suppress(ValueError):
        if (age := (date.fromisoformat(set_day) - date.fromisoformat(spf_day)).days) > SPF_AGE_DAYS_MAX:
            return f"SAM rests on {name}, which is {age} days older than the set"
    return None
