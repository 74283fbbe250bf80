"""Which parameter files a file holds, told from the first bytes of each."""

from pathlib import PurePosixPath
from types import ModuleType
from typing import BinaryIO, NamedTuple

from marginstream.errors import InputError
from marginstream.formats import house_rules
from marginstream.formats.containers import Member, is_archive, members
from marginstream.formats.jscc import parameters as jscc
from marginstream.formats.span import parameters as span
from marginstream.parameters.selection.labels import RULES, Label, jscc_label, label_from_name, span_label

_WEB_PAGE_MARKS = (b"<!doctype html", b"<html", b"<head", b"<body", b"<error>")


class NotParameters(InputError):
    """Says what a file is instead, and never quotes it: the file may be a secret, and errors go to a topic."""


class Part(NamedTuple):
    member: Member
    # For messages.
    name: str
    reader: ModuleType
    kind: str
    label: Label


class Contents(NamedTuple):
    parts: list[Part]
    # A zip's other members.
    unrelated: list[str]


def contents(file: BinaryIO, name: str) -> Contents:
    """At least one part."""
    found = Contents([], [])
    held = members(file, name)
    for member in held:
        head = member.head()
        inner_name = PurePosixPath(member.inner_name).name
        shown = name if len(held) == 1 else f"{name}/{member.inner_name}"
        if part := _recognise(member, head, shown, (inner_name, name)):
            found.parts.append(part)
        elif len(held) == 1 or label_from_name(inner_name):
            raise (InputError if label_from_name(inner_name) else NotParameters)(_what_it_is(head), shown)
        else:
            found.unrelated.append(shown)
    if not found.parts:
        raise NotParameters("the archive holds no parameter file", name)
    return found


def _recognise(member: Member, head: bytes, shown: str, names: tuple[str, ...]) -> Part | None:
    if is_archive(head):
        return None
    for reader, label in ((jscc, jscc_label), (span, span_label)):
        if kind := reader.sniff(head):
            return Part(member, shown, reader, kind, label(kind, names, head, reader.business_date(kind, head)))
    if kind := house_rules.sniff(head):
        return Part(member, shown, house_rules, kind, Label(RULES))
    return None


def _what_it_is(head: bytes) -> str:
    text = head.removeprefix(b"\xef\xbb\xbf").strip().lower()
    if not text:
        return "is empty"
    if is_archive(head):
        return "is an archive inside an archive; unpack the outer one"
    if text.startswith(b"<") and any(mark in text[:2048] for mark in _WEB_PAGE_MARKS):
        return "is a web page or a server's error page, not a parameter file; download it again"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "is in UTF-16, which no parameter file is; use the file as it was downloaded"
    return "is not a parameter file (VPF, BPF, APF, SPF, All-Instruments-VaR, SPAN XML, SPAN U2 or [house_rules])"
