"""Values and limits that SPAN's files share. Each parser raises ValueError with the cause."""

import re
from contextlib import suppress
from datetime import date

from marginstream.formats.values import quoted

NO_PERIOD = "000000"
OPTION_TYPES = frozenset({"OOF", "OOP", "OOC", "OOE"})
# Only an option on a future or a combination has an underlying period that all files agree on.
TYPES_WITH_UNDERLYING = ("OOF", "OOC")
# This limit bounds the memory. A full CME file has some 600,000 risk arrays.
ARRAYS_MAX = 4_000_000
# One file gets warnings for at most this many unknown record types or elements.
WARNINGS_MAX = 20

_PERIOD = re.compile(r"\d{6}\w{0,3}", re.ASCII)


def period(text: str) -> str:
    """Reads YYYYMM and any day or week code after it. A day of 00 is dropped."""
    if not _PERIOD.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a period (YYYYMM, then a day or week code if any)")
    return text[:6] if text[6:] == "00" and not text.startswith(NO_PERIOD) else text


def currency(text: str) -> str:
    if not re.fullmatch("[A-Z]{3}", text):
        raise ValueError(f"{quoted(text)} is not a currency code of three capitals")
    return text


def flag(text: str) -> bool:
    if text not in ("1", "true", "0", "false"):
        raise ValueError(f"{quoted(text)} is not 0 or 1")
    return text in ("1", "true")


def expiry_date(text: str) -> date | None:
    """No margin depends on it, so anything but a date, such as the zeros or nines of a physical, counts as none."""
    with suppress(ValueError):
        if len(text) == 8 and text.isdecimal():
            return date.fromisoformat(text)
    return None
