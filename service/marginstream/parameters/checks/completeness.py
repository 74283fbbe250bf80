"""Checks from their labels, before anything is parsed, that some files make up one whole set."""

from collections.abc import Sequence
from typing import get_args

from marginstream.errors import InputError, Report, name_list
from marginstream.parameters.selection.inventory import (
    SourceFile,
    kinds_in,
    labelled,
    labels_of,
    method_of_files,
    refuse_faults,
)
from marginstream.parameters.selection.labels import HOUSE_RULES, has_known_role, is_house_rules, kind_of
from marginstream.plugins.labels import Scope
from marginstream.plugins.registry import METHODS


def check_set(files: Sequence[SourceFile], warn: Report) -> None:
    """Refuses what is plainly not one whole set, and warns of files that may not belong together."""
    method = method_of_files(files)
    refuse_faults(files)
    holders: dict[str, SourceFile] = {}
    for label, file in labelled(files):
        if label.role in holders and has_known_role(label) and not kind_of(label).repeats:
            raise InputError(
                f"a set has one {label.role}, and {holders[label.role].name} holds another. "
                "To have one set chosen from several, put the files in a folder and name that",
                file.name,
            )
        holders[label.role] = file
    present = kinds_in(files)
    if missing := [name for name, kind in method.file_kinds.items() if kind.required and name not in present]:
        only = f", only {name_list(file.name for file in files)}" if files else ""
        raise InputError(f"the set has no {' and no '.join(missing)}{only}")
    methods_own = [(label, file.name) for label, file in labelled(files) if not is_house_rules(label)]
    for warning in method.label_warnings(methods_own):
        warn(warning)


def refuse_lost_charges(chosen: Sequence[SourceFile], in_folders: Sequence[SourceFile]) -> None:
    """Refuses a set that lacks a charge, or house rules, for which the folders hold some other file.

    That file shows that the user wants the charge, and without it the margins would be too low with nothing to say so.
    """
    labels = labels_of(chosen)
    if not any(kind_of(label).lists_instruments for label in labels):
        return
    day = max(label.date for label in labels if not is_house_rules(label))
    kinds = method_of_files(chosen).file_kinds
    charges = [name for name, kind in kinds.items() if kind.charge and kind.charged_from <= day]
    lost = {HOUSE_RULES.kind, *charges} - kinds_in(chosen)
    for label, file in labelled(in_folders):
        if label.kind in lost:
            state = "is still being downloaded" if file.unfinished else "is for another day or cycle"
            raise InputError(
                f"{state}, and the set of {day} has no other {label.kind}, so its margins would be too low. "
                "To do without, name each file, or give `calc` a --scope",
                file.name,
            )


def kinds_outside(scope: str | None) -> set[str]:
    """Returns the kinds of file whose charges the scope leaves out. With no scope, none is left out."""
    if scope is None:
        return set()
    if scope not in get_args(Scope):
        raise InputError(f"the scope is one of {', '.join(get_args(Scope))}, not {scope!r}")
    return {
        name
        for method in METHODS.values()
        if scope in method.scopes
        for name, kind in method.file_kinds.items()
        if kind.charge and name not in method.scopes[scope]
    }


def check_scope(files: Sequence[SourceFile], scope: str) -> None:
    """Refuses a set that cannot make every charge of the scope."""
    method = method_of_files(files)
    if scope not in method.scopes:
        meant_for = " or ".join(other.full_title for other in METHODS.values() if scope in other.scopes)
        raise InputError(f"the scope {scope} is for {meant_for} files, and these are {method.title} files")
    if missing := [name for name in method.scopes[scope] if name not in kinds_in(files)]:
        raise InputError(f"the scope {scope} needs an {' and an '.join(missing)}, which the set lacks")


def describe(files: Sequence[SourceFile]) -> str:
    """Names the files of a set, and the charges that it cannot make."""
    kinds, present = method_of_files(files).file_kinds, kinds_in(files)
    lacks = [f"; no {name}, so no {kind.charge}" for name, kind in kinds.items() if kind.charge and name not in present]
    return f"parameters: {', '.join(sorted(file.name for file in files))}{''.join(lacks)}"
