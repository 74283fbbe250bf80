"""Tracks the record types that a reader does not know. Any could carry a charge, unless the user says otherwise."""

from collections.abc import Iterable, Mapping

IGNORE_OPTION = "ignore_records"
TYPES_MAX = 10
# This stands for all types beyond the first TYPES_MAX. It cannot be ignored, since the option's list has no blanks.
FURTHER_TYPES = ""


def names_in(options: Mapping[str, str], option: str) -> set[str]:
    """Returns the items of an option whose value is a list with commas."""
    return set(filter(None, map(str.strip, options.get(option, "").split(","))))


def with_type(types: tuple[str, ...], skipped: str) -> tuple[str, ...]:
    """Adds one type to those that a reader has skipped so far."""
    if skipped in types or FURTHER_TYPES in types:
        return types
    return (*types, skipped if len(types) < TYPES_MAX else FURTHER_TYPES)


def unread_types(types: Iterable[str], options: Mapping[str, str]) -> set[str]:
    """Returns the types that the options do not declare harmless."""
    return set(types) - names_in(options, IGNORE_OPTION)


def skipped_reason(file_name: str, types: Iterable[str]) -> str:
    listed = ", ".join(name or "others" for name in sorted(types, key=lambda name: (not name, name)))
    return f"{file_name} has records of an unknown type ({listed}), which could carry a charge"
