"""Tells and reads SPAN risk parameter files."""

import re
from collections.abc import Callable
from typing import IO

from marginstream.formats.span.values import iso_date
from marginstream.formats.span.xml.reader import read_xml
from marginstream.methods.span.files import SpanFile

XML = "span-xml"

_ROOT = re.compile(r"\s*<.*?(?<=<)spanFile[\s>]", re.DOTALL)
_DATE = re.compile(r"<pointInTime>\s*<date>\s*(\d{8})\s*<")


def _text(head: bytes) -> str:
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return head.decode("utf-16", "replace")
    return head.removeprefix(b"\xef\xbb\xbf").decode("latin-1")


def sniff(head: bytes) -> str | None:
    """The kind of the file that starts so, if it is one of SPAN's."""
    return XML if _ROOT.match(_text(head)) else None


def business_date(kind: str, head: bytes) -> str | None:
    """As YYYY-MM-DD."""
    found = _DATE.search(_text(head))
    try:
        return iso_date(found[1]) if found else None
    except ValueError:
        return None


def read(kind: str, stream: IO[bytes], name: str, warn: Callable[[str], None]) -> SpanFile:
    return read_xml(stream, name, warn)
