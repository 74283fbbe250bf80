"""Spellings and limits that SPAN's files share. Each function raises ValueError with the cause."""

import re
from datetime import date

NO_PERIOD = "000000"
OPTION_TYPES = frozenset({"OOF", "OOP", "OOC", "OOE"})
# This bounds the memory. A full CME file has some 600,000.
ARRAYS_MAX = 4_000_000
# Of different unknown record types or elements, in one file.
WARNINGS_MAX = 20

_PERIOD = re.compile(r"\d{6}\w{0,3}", re.ASCII)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:40] + "...")


def period(text: str) -> str:
    """YYYYMM and any day or week code. A day of 00 is no day."""
    if not _PERIOD.fullmatch(text):
        raise ValueError(f"{quoted(text)} is not a period (YYYYMM, then a day or week code if any)")
    return text[:6] if text[6:] == "00" and not text.startswith(NO_PERIOD) else text


def iso_date(text: str) -> str:
    try:
        if len(text) == 8 and text.isdigit():
            return date.fromisoformat(text).isoformat()
    except ValueError:
        pass
    raise ValueError(f"{quoted(text)} is not a date (YYYYMMDD)")


def currency(text: str) -> str:
    if not re.fullmatch("[A-Z]{3}", text):
        raise ValueError(f"{quoted(text)} is not a currency code of three capitals")
    return text
