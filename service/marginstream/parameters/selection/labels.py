"""Looks up what the registered methods say about a file's name or label."""

import re
from collections.abc import Iterable, Sequence

from marginstream.errors import InputError
from marginstream.plugins.interface import MarginMethod
from marginstream.plugins.labels import FileKind, Label, date_and_cycle_in_name
from marginstream.plugins.registry import DEFAULT_METHOD, METHODS

# The broker's house rules belong to no method, and may be part of any set.
HOUSE_RULES = Label("house-rules")

_HOUSE_RULES_NAME = re.compile(r"house[-_ ]?rules.*\.toml(\.txt)?$", re.IGNORECASE)
_DASHED_DATE = re.compile(r"(?<!\d)(20\d\d)[-_.](\d\d)[-_.](\d\d)(?!\d)", re.ASCII)


def house_rules_label(name: str) -> Label:
    """A date in the file's name, with or without a cycle, is that of the first set that the rules go with."""
    return Label(HOUSE_RULES.kind, "", *date_and_cycle_in_name(_DASHED_DATE.sub(r"\1\2\3", name)))


def is_house_rules(label: Label) -> bool:
    return label.kind == HOUSE_RULES.kind


def are_house_rules(labels: Sequence[Label]) -> bool:
    """Whether a file with these labels holds house rules and nothing else."""
    return len(labels) == 1 and is_house_rules(labels[0])


def label_from_name(name: str) -> Label | None:
    """Returns what a file of this name should hold, if it is named as a parameter file."""
    if _HOUSE_RULES_NAME.search(name):
        return house_rules_label(name)
    return next(filter(None, (method.label_from_name(name) for method in METHODS.values())), None)


def owner_of(label: Label) -> MarginMethod | None:
    return next((method for method in METHODS.values() if label.kind in method.file_kinds), None)


def kind_of(label: Label) -> FileKind:
    """Another producer's event may name a kind that no method has. Such a file plays no special part."""
    method = owner_of(label)
    return method.file_kinds[label.kind] if method else FileKind(carries_over=is_house_rules(label))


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
