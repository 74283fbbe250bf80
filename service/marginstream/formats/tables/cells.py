"""Parses names, numbers and dates as people and spreadsheets write them. A ValueError says what is wrong."""

import re
import unicodedata
from datetime import date, datetime, tzinfo
from functools import lru_cache

from marginstream.formats.values import quoted
from marginstream.messages.limits import NAME_CHARACTERS_MAX, STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.names import BLANKS, canonical_name
from marginstream.messages.times import microseconds, stamp_of

_MINUS = str.maketrans("−–‐▲△", "-----")
_SCIENTIFIC = re.compile(r"[+-]?\d([.,]\d+[Ee][+-]?|[Ee][+-])\d+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|#+)")
_UNGROUPED = re.compile(r"(\d*)(?:[.,](\d*))?", re.ASCII)
_GROUPED = re.compile(r"([1-9]\d{0,2}([,. '’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", re.ASCII)
_ONE_MARK = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_DATE = re.compile(r"(\d{4})(?:(\d\d)(\d\d)|[-/.年](\d\d?)[-/.月](\d\d?)日?)(?:[ T]0?0:00(?::00)?)?", re.ASCII)
_DAY_OF_TIME = re.compile(r"(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?[ T]*(\d\d?):", re.ASCII)
_YEN = ("JPY", "CNY", "CNH")
# The currencies that each sign may stand for, the likeliest first. In Shift-JIS the yen sign is a backslash.
_CURRENCY_SIGNS = {
    **dict.fromkeys(("¥", "\\"), _YEN),
    **dict.fromkeys(("円", "JPY"), ("JPY",)),
    "$": ("USD", "AUD", "CAD", "HKD", "NZD", "SGD", "TWD"),
    "€": ("EUR",),
    "£": ("GBP",),
    "₹": ("INR",),
}
_ANY_SIGN = "|".join(map(re.escape, _CURRENCY_SIGNS))
_CURRENCY_BEFORE = re.compile(rf"([-+(−–‐▲△]?) ?({_ANY_SIGN}) *+(.+)")
_CURRENCY_AFTER = re.compile(rf"(.+)({_ANY_SIGN})(\)?)")


def trim(cell: str) -> str:
    """Removes stray spaces, and the ="..." that keeps a spreadsheet from changing a value."""
    text = cell.strip(BLANKS)
    return text[2:-1] if text.startswith('="') and text.endswith('"') and text.count('"') == 2 else text


def narrow(cell: str) -> str:
    """Trims a cell, and turns its full-width letters and digits into ordinary ones."""
    return trim(cell if cell.isascii() else unicodedata.normalize("NFKC", cell))


def identifier(cell: str) -> str:
    """Reads a name or a code. One that a spreadsheet has rounded is refused, since it may equal another."""
    if cell.isascii() and cell.isalnum() and len(cell) <= NAME_CHARACTERS_MAX:
        return cell
    text = canonical_name(trim(cell))
    if _SCIENTIFIC.fullmatch(text):
        raise ValueError(f"{quoted(text)} has lost digits in a spreadsheet; format the column as text and export again")
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise ValueError(f"{quoted(text)} is a spreadsheet's error, not a value")
    if len(text) > NAME_CHARACTERS_MAX:
        raise ValueError(f"{quoted(text)} is longer than {NAME_CHARACTERS_MAX} characters")
    if text and not text.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise ValueError(f"{quoted(text)} holds a control character")
    return text


def number(cell: str, decimal_comma: bool, *, whole: bool = False) -> str:
    """Returns a number as plain digits, with a sign and a point if it needs them, or "" for a blank cell.

    `decimal_comma` says that the file may come from a country where 1,000 means one.
    """
    text = narrow(cell)
    if not text:
        return ""
    if _SCIENTIFIC.fullmatch(text):
        raise ValueError(f"{quoted(text)} may have lost digits in a spreadsheet; write the number in full")
    sign, digits = _signed(text.translate(_MINUS))
    mark = _ONE_MARK.fullmatch(digits)
    if mark and (decimal_comma if mark[1] == "," else whole):
        raise ValueError(
            f"{quoted(text)} is ambiguous: {mark[1]!r} may mark thousands or decimals; write the number without it"
        )
    if not (mark and mark[1] == ".") and (match := _GROUPED.fullmatch(digits)):
        units, decimals = match[1].replace(match[2], ""), match[3]
    elif (match := _UNGROUPED.fullmatch(digits)) and (match[1] or match[2]):
        units, decimals = match[1] or "0", match[2]
    else:
        raise ValueError(f"{quoted(text)} is not a number")
    units, decimals = units.lstrip("0") or "0", (decimals or "").rstrip("0")
    if decimals and whole:
        raise ValueError(f"{quoted(text)} is not a whole number")
    return f"{sign}{units}.{decimals}" if decimals else sign + units


def decimal(cell: str, decimal_comma: bool) -> str:
    """Reads a price or an amount. Where the comma may be the decimal mark, the point of 52.000 may mark thousands."""
    if decimal_comma and (text := narrow(cell)) and _ONE_MARK.fullmatch(_signed(text.translate(_MINUS))[1]):
        return number(cell, decimal_comma, whole=True)
    return number(cell, decimal_comma)


def without_currency(cell: str) -> tuple[str, tuple[str, ...]]:
    """Takes the sign of a currency from the start or the end of an amount, and says which currencies have that sign."""
    text = narrow(cell)
    if match := _CURRENCY_BEFORE.fullmatch(text):
        return match[1] + match[3], _CURRENCY_SIGNS[match[2]]
    if match := _CURRENCY_AFTER.fullmatch(text):
        return match[1].rstrip() + match[3], _CURRENCY_SIGNS[match[2]]
    return text, ()


def _signed(text: str) -> tuple[str, str]:
    if text[0] in "+-":
        return text[0].strip("+"), text[1:].lstrip()
    if text[0] == "(" and text[-1] == ")":
        return "-", text[1:-1].strip()
    return ("-", text[:-1]) if text[-1] == "-" else ("", text)


@lru_cache(maxsize=4096)
def integer(cell: str, decimal_comma: bool, digits_max: int) -> int | None:
    text = number(cell, decimal_comma, whole=True)
    if len(text.lstrip("-")) > digits_max:
        raise ValueError(f"{quoted(trim(cell))} has more than {digits_max} digits")
    return int(text) if text else None


def time_with_offset(cell: str, zone: tzinfo | None = None) -> datetime:
    """Reads a time that is written with the year first. Without its offset from UTC it could be hours out.

    `zone` is for a time of day that has no offset.
    """
    text = narrow(cell)
    if match := _DAY_OF_TIME.match(text):
        text = "{}-{:0>2}-{:0>2}T{:0>2}:".format(*match.groups()) + text[match.end() :]
    try:
        time = datetime.fromisoformat(text.replace(" JST", "+09:00").replace(" UTC", "Z"))
    except ValueError:
        time = None
    if time and time.tzinfo is None and match:
        time = time.replace(tzinfo=zone)
    if time is None or time.tzinfo is None or stamp_of(time) is None:
        raise ValueError(f"{quoted(trim(cell))} is not a time with its offset from UTC, such as 2026-12-25T15:45+09:00")
    return time


def past_time(cell: str, now: datetime, zone: tzinfo | None = None) -> datetime | None:
    """Reads the time of something that has happened, or returns None for a blank cell."""
    if not trim(cell):
        return None
    if microseconds(time := time_with_offset(cell, zone)) > microseconds(now) + STAMP_AHEAD_MICROSECONDS_MAX:
        raise ValueError(f"{quoted(trim(cell))} is more than five minutes in the future; check its offset")
    return time


def iso_date(cell: str) -> str | None:
    """Returns YYYY-MM-DD for a date that is written with the year first, and None for anything else."""
    match = _DATE.fullmatch(narrow(cell))
    try:
        return date(*(int(part) for part in match.groups() if part)).isoformat() if match else None
    except ValueError:
        return None
