"""Recognises and reads SPAN risk parameter files."""

import re
from typing import IO

from marginstream.errors import Report
from marginstream.formats.span.u2.reader import read_u2
from marginstream.formats.span.xml.reader import read_xml
from marginstream.formats.text import head_text
from marginstream.formats.values import compact_date
from marginstream.methods.span.files import SpanFile

XML = "span-xml"
U2 = "span-u2"

_ROOT = re.compile(r"\s*<.*?(?<=<)spanFile[\s>]", re.DOTALL)
# Any positional header matches here, so that the reader can name a layout that it refuses.
_DATES = {
    XML: re.compile(r".*?<pointInTime>\s*<date>\s*(\d{8})\s*<", re.DOTALL),
    U2: re.compile(r"\s*0 [^\r\n,;]{6}(\d{8})"),
}


def sniff(head: bytes) -> str | None:
    """Returns the kind of the file that starts with `head`, or None if it is not a SPAN parameter file."""
    text = head_text(head)
    return XML if _ROOT.match(text) else U2 if _DATES[U2].match(text) else None


def business_date(kind: str, head: bytes) -> str | None:
    """Returns the date as YYYY-MM-DD, or None if the start of the file does not give it."""
    found = _DATES[kind].match(head_text(head))
    try:
        return compact_date(found[1]) if found else None
    except ValueError:
        return None


def read(kind: str, stream: IO[bytes], name: str, warn: Report) -> SpanFile:
    return (read_xml if kind == XML else read_u2)(stream, name, warn)
