"""Tells a text file's encoding from its bytes."""

import codecs
import re
from collections.abc import Callable

from marginstream.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_JAPANESE_WORD = re.compile("[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff9f]{2}|[\u3000-\u30ff\uff01-\uff5e]")
# What a Western accent or no-break space turns into when it is read as Shift-JIS.
_MISREAD_ACCENT = re.compile("[A-Za-z][^\0-\x7f]|[^\0-\x7f][a-z]|[\ue000-\uf8ff]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}")


def to_utf8(content: bytes, name: str, warn: Callable[[str], None]) -> bytes:
    encoding = _declared(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        legacy = None if encoding else _legacy_text(content, name, warn)
        if legacy is None:
            line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
            raise InputError("the text is damaged or in an unknown encoding; save it as UTF-8", name, line) from None
        text = legacy
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError("holds a NUL character, so it is damaged or is not text", name, line)
    # Old Windows programs end a file with Ctrl-Z.
    return text.removesuffix("\x1a").encode()


def _declared(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:1024:2].count(0), content[1:1024:2].count(0)
    if abs(even - odd) > min(len(content), 1024) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_text(content: bytes, name: str, warn: Callable[[str], None]) -> str | None:
    try:
        text = content.decode("cp932")
        if _JAPANESE_WORD.search(text) or not _MISREAD_ACCENT.search(text):
            return text
    except UnicodeDecodeError:
        pass
    if _NOT_WESTERN.search(content):
        return None
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        return None
    warn(f"{name}: read as Windows-1252; if names look wrong, save it as UTF-8")
    return text
