"""Recognises the parameter files in a file or archive from their first bytes."""

from functools import partial
from pathlib import PurePosixPath
from typing import BinaryIO, NamedTuple

from marginstream.errors import InputError
from marginstream.formats import house_rules
from marginstream.formats.containers import Member, is_archive, members
from marginstream.formats.text import has_wide_mark, head_text
from marginstream.parameters.selection.labels import house_rules_label, label_from_name
from marginstream.plugins.interface import Reader
from marginstream.plugins.labels import Label
from marginstream.plugins.registry import METHODS

_WEB_PAGE_MARKS = ("<!doctype html", "<html", "<head", "<body", "<error>")


class NotParameters(InputError):
    """Says what a file is instead, and never quotes it: the file may be a secret, and errors go to a topic."""


class Part(NamedTuple):
    """One parameter file, which is a whole plain file or one member of an archive."""

    member: Member
    # The name that messages use for it.
    name: str
    label: Label
    read: Reader


def contents(file: BinaryIO, name: str) -> tuple[list[Part], list[str]]:
    """Returns the parameter files, of which there must be one at least, and the names of an archive's other members."""
    parts, unrelated = [], []
    all_members = members(file, name)
    for member in all_members:
        head = member.head()
        inner_name = PurePosixPath(member.inner_name).name
        shown_name = name if len(all_members) == 1 else f"{name}/{member.inner_name}"
        if recognised := _recognise(head, (inner_name, name)):
            parts.append(Part(member, shown_name, *recognised))
        elif label_from_name(inner_name):
            raise InputError(_what_it_is_instead(head), shown_name)
        elif len(all_members) == 1:
            raise NotParameters(_what_it_is_instead(head), shown_name)
        else:
            unrelated.append(shown_name)
    if not parts:
        raise NotParameters("the archive holds no parameter file", name)
    return parts, unrelated


def labels_in(file: BinaryIO, name: str) -> tuple[Label, ...]:
    return tuple(part.label for part in contents(file, name)[0])


def _recognise(head: bytes, names: tuple[str, ...]) -> tuple[Label, Reader] | None:
    if is_archive(head):
        return None
    for method in METHODS.values():
        if recognised := method.recognise(head, names):
            return recognised
    if file_format := house_rules.sniff(head):
        return house_rules_label(names[0] or names[1]), partial(house_rules.read, file_format)
    return None


def _what_it_is_instead(head: bytes) -> str:
    if has_wide_mark(head):
        return "is in UTF-16, which no parameter file is; use the file as it was downloaded"
    text = head_text(head).strip().lower()
    if not text:
        return "is empty"
    if is_archive(head):
        return "is an archive inside an archive; unpack the outer one"
    if text.startswith("<") and any(mark in text[:2048] for mark in _WEB_PAGE_MARKS):
        return "is a web page or a server's error page, not a parameter file; download it again"
    formats = ", ".join(name for method in METHODS.values() for name in method.file_formats())
    return f"is not a parameter file ({formats} or [house_rules])"
