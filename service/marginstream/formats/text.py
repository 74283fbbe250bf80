"""Turns a file's bytes into text. Every reader asks this module about encodings and byte-order marks.

Statistical detectors are not used. A position file is nearly all ASCII, with a name or two in Japanese, and on such
files charset-normalizer and chardet both take about half of the Shift-JIS ones for Windows-1252.
"""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from marginstream.errors import InputError, Report

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_JAPANESE_WORD = re.compile("[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff9f]{2}|[\u3000-\u30ff\uff01-\uff5e]")
# A Western accent that is read as Shift-JIS turns into a lone Japanese character among Latin letters, and a
# pound sign into a half-width bracket before a digit.
_MISREAD_ACCENT = re.compile("[A-Za-z][^\0-\x7f]|[^\0-\x7f][a-z]|[\ue000-\uf8ff]|\uff63[0-9]")
# Two accents in one word, as in Générale, turn into two rare kanji inside a Latin word, which are no Japanese word.
_INSIDE_LATIN_WORD = re.compile("(?<=[A-Za-z])[\u4e00-\u9fff]+(?=[a-z])")
_ACCENTS_AND_LETTERS = re.compile(rb"(?:[\xe0-\xfc][a-z])+")
# Western words do not have three accented letters in a row.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}")


def _marked_encoding(content: bytes) -> str | None:
    return next((encoding for mark, encoding in _ENCODING_BY_MARK.items() if content.startswith(mark)), None)


def has_wide_mark(head: bytes) -> bool:
    """Says whether a file starts with the byte-order mark of UTF-16, which PowerShell's > writes, or of UTF-32."""
    return _marked_encoding(head) in ("utf-16", "utf-32")


def decode(content: bytes, errors: str = "strict") -> str:
    """Decodes UTF-8, or the encoding that a byte-order mark names. The mark is dropped."""
    return content.decode(_marked_encoding(content) or "utf-8", errors)


def head_text(head: bytes) -> str:
    """Decodes the start of a file well enough to tell what kind of file it is. It never fails."""
    return decode(head, "replace")


@contextmanager
def open_text(stream: IO[bytes], errors: str = "strict") -> Iterator[io.TextIOWrapper]:
    """Opens a stream as text, without its byte-order mark, and with every kind of line break turned into LF.

    Unless the mark is a wide one, the text is read as Latin-1. That gives one character for each byte, so columns
    keep their places and the original bytes can be had back.
    """
    buffered = stream if isinstance(stream, io.BufferedReader) else io.BufferedReader(stream)  # type: ignore[type-var]
    head = buffered.peek(4)
    if head.startswith(codecs.BOM_UTF8):
        buffered.read(len(codecs.BOM_UTF8))
    text = io.TextIOWrapper(buffered, _marked_encoding(head) if has_wide_mark(head) else "latin-1", errors)
    try:
        yield text
    finally:
        if not buffered.closed:
            text.detach()


def to_utf8(content: bytes, name: str, warn: Report) -> bytes:
    """Converts a file that a person has saved in UTF-8, UTF-16, Shift-JIS or, with a warning, Windows-1252."""
    encoding = _marked_encoding(content) or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text = "" if encoding else _decode_windows_text(content, name, warn)
        if not text:
            line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
            raise InputError("the text is damaged or in an unknown encoding; save it as UTF-8", name, line) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError("holds a NUL character, so it is damaged or is not text", name, line)
    # Old Windows programs end a file with Ctrl-Z.
    return text.removesuffix("\x1a").encode()


def _unmarked_utf16(content: bytes) -> str | None:
    """Recognises UTF-16 that has no mark by its ASCII characters, in which every second byte is zero."""
    even, odd = content[0:1024:2].count(0), content[1:1024:2].count(0)
    if abs(even - odd) > min(len(content), 1024) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unless_accents(kanji: re.Match[str]) -> str:
    return "" if _ACCENTS_AND_LETTERS.fullmatch(kanji[0].encode("cp932")) else kanji[0]


def _decode_windows_text(content: bytes, name: str, warn: Report) -> str:
    """Decodes Shift-JIS or else Windows-1252. Returns "" if the content is neither."""
    with suppress(UnicodeDecodeError):
        text = content.decode("cp932")
        if _JAPANESE_WORD.search(_INSIDE_LATIN_WORD.sub(_unless_accents, text)) or not _MISREAD_ACCENT.search(text):
            return text
    if not _NOT_WESTERN.search(content):
        with suppress(UnicodeDecodeError):
            text = content.decode("cp1252")
            warn(f"{name}: read as Windows-1252; if names look wrong, save it as UTF-8")
            return text
    return ""
