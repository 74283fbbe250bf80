"""Position changes, one JSON message a line."""

import codecs
import io
from collections.abc import Iterator
from typing import BinaryIO

from marginstream.errors import InputError
from marginstream.messages.limits import MESSAGE_BYTES_MAX

_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def holds_changes(name: str, head: bytes) -> bool:
    first_line = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").partition(b"\n")[0]
    return name.lower().endswith((".jsonl", ".ndjson")) or (first_line[:1] == b"{" and b'"firm"' in first_line)


def read_change_lines(stream: BinaryIO, name: str) -> Iterator[tuple[int, bytes]]:
    """Each line that is not blank, with its number. One past the limit is cut, but stays too large."""
    buffered = stream if isinstance(stream, io.BufferedReader) else io.BufferedReader(stream)  # type: ignore[type-var]
    # PowerShell's > writes UTF-16. Latin-1 passes every other byte through unchanged.
    wide = buffered.peek(2)[:2] in _UTF_16
    text = io.TextIOWrapper(buffered, encoding="utf-16" if wide else "latin-1", newline=None)
    number = 0
    try:
        while line := text.readline(MESSAGE_BYTES_MAX + 1):
            number += 1
            rest = line
            while rest and not rest.endswith("\n"):
                rest = text.readline(2**20)
            payload = line.encode("utf-8" if wide else "latin-1")
            if rest is line or len(payload) <= MESSAGE_BYTES_MAX:
                payload = payload.removeprefix(codecs.BOM_UTF8).strip()
            if payload:
                yield number, payload
    except UnicodeError:
        raise InputError("starts as UTF-16 and does not go on as UTF-16", name, number + 1) from None
    finally:
        if not buffered.closed:
            text.detach()
