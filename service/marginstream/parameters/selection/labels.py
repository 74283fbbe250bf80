"""Looks up what the registered methods say about a file's name or label."""

import re
from collections.abc import Iterable

from marginstream.errors import InputError
from marginstream.plugins.interface import MarginMethod
from marginstream.plugins.labels import FileKind, Label
from marginstream.plugins.registry import DEFAULT_METHOD, METHODS

# The broker's house rules belong to no method, and may be part of any set.
HOUSE_RULES = Label("house-rules")

_HOUSE_RULES_NAME = re.compile(r"house[-_ ]?rules.*\.toml(\.txt)?$", re.IGNORECASE)


def label_from_name(name: str) -> Label | None:
    """Returns what a file of this name should hold, if it is named as a parameter file."""
    if _HOUSE_RULES_NAME.search(name):
        return HOUSE_RULES
    return next(filter(None, (method.label_from_name(name) for method in METHODS.values())), None)


def owner_of(label: Label) -> MarginMethod | None:
    return next((method for method in METHODS.values() if label.kind in method.file_kinds), None)


def kind_of(label: Label) -> FileKind:
    """Another producer's event may name a kind that no method has. Such a file plays no special part."""
    method = owner_of(label)
    return method.file_kinds[label.kind] if method else FileKind(carries_over=label == HOUSE_RULES)


def has_known_role(label: Label) -> bool:
    """False for a file that was renamed and so has lost its subject. It neither replaces another nor is replaced."""
    return bool(label.subject) or not kind_of(label).subject_in_name


def single_method(files: Iterable[tuple[Label, str]]) -> MarginMethod:
    """Returns the method of these files, given by label and name. Files of two methods are refused."""
    names = {method: name for label, name in files if (method := owner_of(label))}
    if len(names) > 1:
        one, other, *_ = sorted(names, key=lambda method: method.title)
        raise InputError(
            f"a set is of one method, but {names[one]} is for {one.title} and {names[other]} for {other.title}"
        )
    return next(iter(names), DEFAULT_METHOD)
