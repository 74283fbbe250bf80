"""Reads a file that has one JSON message on each line, such as position changes or prices."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from typing import BinaryIO

from marginstream.errors import InputError
from marginstream.formats.text import head_text, open_text
from marginstream.messages.changes import CHANGE_TYPES
from marginstream.messages.limits import MESSAGE_BYTES_MAX
from marginstream.messages.parsing import parse_with_repeats

_TYPE_FIELD = rb'"type"\s*:\s*"(%b)"'
# The messages that have topics of their own.
_FEED_TYPES = ("price", "close", "expiry", "restriction")
find_feed_type = re.compile(_TYPE_FIELD % "|".join(_FEED_TYPES).encode()).search
find_order_type = re.compile(_TYPE_FIELD % b"order|order_end").search
_find_change = re.compile(_TYPE_FIELD % "|".join(CHANGE_TYPES).encode()).search

_SUFFIXES = (".jsonl", ".ndjson")


def holds_changes(name: str, head: bytes) -> bool:
    """Tells a file of changes from a position file, by its name or its first line."""
    return name.lower().endswith(_SUFFIXES) or '"firm"' in _first_object(head)


def holds_messages(name: str, head: bytes) -> bool:
    """Tells prices or transfers, one a line, from a table of them. A table in JSON has an array."""
    first_line = _first_object(head)
    return name.lower().endswith(_SUFFIXES) or (first_line.endswith("}") and "[" not in first_line)


def _first_object(head: bytes) -> str:
    first_line = head_text(head).replace("\0", "").lstrip().partition("\n")[0].rstrip()
    return first_line if first_line.startswith("{") else ""


def feed_type(payload: bytes) -> str | None:
    """Returns the type of a price or a control, even a broken one. What may be a change gives None."""
    if (found := find_feed_type(payload)) is None:
        return None
    if not _find_change(payload):
        return found[1].decode()
    # One of the two may be inside a field of the producer's own.
    parsed = parse_with_repeats(payload)
    types = [value for name, value in parsed.pairs if name == "type"] if parsed else []
    return types[0] if len(types) == 1 and types[0] in _FEED_TYPES else None


def read_change_lines(stream: BinaryIO, name: str) -> Iterator[tuple[int, bytes]]:
    """Yields the number and the bytes of each line that is not blank.

    A line that is too long for a message is cut just past the limit. It takes little memory, and is still refused.
    """
    number = 0
    with open_text(stream) as text:
        try:
            while line := text.readline(MESSAGE_BYTES_MAX + 1):
                number += 1
                rest = line
                while rest and not rest.endswith("\n"):
                    rest = text.readline(2**20)
                payload = line.encode("latin-1" if text.encoding == "latin-1" else "utf-8")
                if rest is line or len(payload) <= MESSAGE_BYTES_MAX:
                    # Where files were joined, a later line can start with a byte-order mark too.
                    payload = payload.removeprefix(BOM_UTF8).strip()
                if payload:
                    yield number, payload
        except UnicodeError:
            raise InputError("starts as UTF-16 and does not go on as UTF-16", name, number + 1) from None
