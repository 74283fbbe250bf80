"""The one error for input that is refused, and what messages about input share."""

from collections.abc import Callable, Iterable

# Receives one warning or note for the user.
Report = Callable[[str], None]

_NAMES_LISTED_MAX = 8
_IDEOGRAPHIC_SPACE = "\u3000"


class InputError(Exception):
    """Names the file, line, field and cause, as far as each is known."""

    def __init__(self, cause: str, file: str | None = None, line: int | None = None, field: str | None = None) -> None:
        super().__init__(cause, file, line, field)
        self.cause = cause
        self.file = file
        self.line = line
        self.field = field

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.line and f"line {self.line}", self.field) if part)
        return f"{place}: {self.cause}" if place else self.cause


def name_list(names: Iterable[str]) -> str:
    """Joins names for a message. After the first few, it says only how many more there are."""
    names = list(names)
    more = f" and {len(names) - _NAMES_LISTED_MAX:,} more" if len(names) > _NAMES_LISTED_MAX else ""
    return ", ".join(names[:_NAMES_LISTED_MAX]) + more


def printable(text: str) -> str:
    """Escapes control characters, so that users' text cannot give commands to a terminal, or start a line."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or c == _IDEOGRAPHIC_SPACE else c.encode("unicode_escape").decode() for c in text
    )
