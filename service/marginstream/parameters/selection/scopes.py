"""A scope says which of a method's optional charges are to be included in the margin."""

from collections.abc import Sequence

from marginstream.errors import InputError
from marginstream.parameters.selection.inventory import SourceFile, kinds_in, method_of_files
from marginstream.plugins.registry import METHODS


def all_scopes() -> list[str]:
    return list(dict.fromkeys(scope for method in METHODS.values() for scope in method.scopes))


def kinds_outside(scope: str | None) -> set[str]:
    """Returns the kinds of file whose charges the scope leaves out. With no scope, none is left out."""
    if scope is None:
        return set()
    if scope not in all_scopes():
        raise InputError(f"the scope is one of {', '.join(all_scopes())}, not {scope!r}")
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
