"""Tells CSV, .xlsx and JSON apart by their content."""

import re
from collections.abc import Callable

from marginstream.errors import InputError
from marginstream.formats.tables.delimited import read_delimited
from marginstream.formats.tables.document import Document
from marginstream.formats.tables.layout import Layout
from marginstream.formats.tables.objects import Objects
from marginstream.formats.tables.workbook import is_workbook, read_workbook
from marginstream.formats.text import to_utf8

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_JSON = re.compile(rb"\s*(\{|\[\s*[\[\]{])")


def open_document(content: bytes, name: str, layout: Layout, warn: Callable[[str], None]) -> Document:
    if content.startswith(_OLD_WORKBOOK):
        raise InputError("is an .xls workbook or has a password; save it as .xlsx or CSV, without one", name)
    if content.startswith(b"PK") and is_workbook(content):
        return read_workbook(content, name, layout, warn)
    utf8 = to_utf8(content, name, warn)
    if not utf8 or utf8.isspace():
        raise InputError("is empty", name)
    if _JSON.match(utf8):
        return Objects(utf8, name, layout, warn)
    return read_delimited(utf8, name, layout, warn)
