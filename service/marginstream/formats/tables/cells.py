"""Parses names, numbers and dates as people and spreadsheets write them. A ValueError says what is wrong."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

from marginstream.formats.values import quoted
from marginstream.messages.limits import NAME_CHARACTERS_MAX
from marginstream.messages.names import BLANKS, canonical_name

_MINUS = str.maketrans("−–‐▲△", "-----")
_SCIENTIFIC = re.compile(r"[+-]?\d([.,]\d+[Ee][+-]?|[Ee][+-])\d+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|#+)")
_UNGROUPED = re.compile(r"(\d*)(?:[.,](\d*))?", re.ASCII)
_GROUPED = re.compile(r"([1-9]\d{0,2}([,. '’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", re.ASCII)
_ONE_MARK = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_DATE = re.compile(r"(\d{4})(?:(\d\d)(\d\d)|[-/.年](\d\d?)[-/.月](\d\d?)日?)(?:[ T]0?0:00(?::00)?)?", re.ASCII)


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


def iso_date(cell: str) -> str | None:
    """Returns YYYY-MM-DD for a date that is written with the year first, and None for anything else."""
    match = _DATE.fullmatch(narrow(cell))
    try:
        return date(*(int(part) for part in match.groups() if part)).isoformat() if match else None
    except ValueError:
        return None
