"""Opens a table, which may be zipped, gzipped or a pipe, and tells CSV, .xlsx and JSON apart."""

import io
import os
import re
from pathlib import Path
from typing import BinaryIO

from marginstream.errors import InputError, Report
from marginstream.formats.containers import is_archive, members
from marginstream.formats.tables.delimited import read_delimited
from marginstream.formats.tables.document import Document
from marginstream.formats.tables.layout import Layout
from marginstream.formats.tables.objects import Objects
from marginstream.formats.tables.workbook import is_workbook, read_workbook
from marginstream.formats.text import to_utf8

FILE_BYTES_MAX = 1_000_000_000
_CHUNK_BYTES = 1 << 20
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_JSON = re.compile(rb"\s*(\{|\[\s*[\[\]{])")


def open_document(content: bytes, name: str, layout: Layout, warn: Report) -> Document:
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


def read_document(path: str | os.PathLike[str], layout: Layout, warn: Report) -> Document:
    return open_document(read_content(Path(path)), os.fspath(path), layout, warn)


def read_content(path: Path) -> bytes:
    name = str(path)
    _check_size(path.stat().st_size, name)
    with path.open("rb") as file:
        content = _read_all(file, name)
    if not is_archive(content) or is_workbook(content):
        return content
    inside = members(io.BytesIO(content), name)
    if any(member.inner_name == "content.xml" for member in inside):
        raise InputError("is an OpenDocument file; save it as .xlsx or CSV", name)
    if len(inside) != 1:
        raise InputError(f"holds {len(inside)} files; give an archive of one", name)
    with inside[0].open() as stream:
        return _read_all(stream, name)


def _read_all(stream: BinaryIO, name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        _check_size(content.tell() + len(chunk), name)
        content.write(chunk)
    return content.getvalue()


def _check_size(size: int, name: str) -> None:
    if size > FILE_BYTES_MAX:
        raise InputError(f"is larger than the limit of {FILE_BYTES_MAX / 1e9:g} GB unpacked; split it", name)
