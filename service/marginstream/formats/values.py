"""Parsers for the kinds of value that several file formats share. Each raises ValueError with the cause."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date


def quoted(text: str) -> str:
    """Quotes a value from a file for an error message, and shortens it if it is long."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(f"{quoted(text)} is not one of {', '.join(choices)}")
        return text

    return parse


def compact_date(text: str) -> str:
    """Converts YYYYMMDD to YYYY-MM-DD."""
    if len(text) == 8 and text.isdigit():
        with suppress(ValueError):
            return date.fromisoformat(text).isoformat()
    raise ValueError(f"{quoted(text)} is not a date written YYYYMMDD")
