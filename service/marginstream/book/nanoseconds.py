"""The nanoseconds of the trades in one segment of the trade log, whose own entries hold only microseconds.

They are in a column beside the segment, which stays empty unless a producer's stamps are that fine. It has two bytes
for each HEADER_BYTES of the segment. Every entry is longer than that, so no two entries share a place.
"""

from struct import Struct

from marginstream.book.store.trades import HEADER_BYTES

_VALUE = Struct("<h")


def place_of(entry: int) -> int:
    """In the column, of the entry that starts at that byte of the segment."""
    return entry // HEADER_BYTES * _VALUE.size


def nanoseconds_at(column: bytearray, entry: int) -> int:
    place = place_of(entry)
    return int(_VALUE.unpack_from(column, place)[0]) if place + _VALUE.size <= len(column) else 0


def set_nanoseconds(column: bytearray, entry: int, nanoseconds: int) -> None:
    """Of the segment's last entry."""
    replace_from(column, entry, _VALUE.pack(nanoseconds))


def replace_from(column: bytearray, entry: int, values: bytes | bytearray) -> None:
    """Puts `values` in place of those of that entry and of all later ones."""
    place = place_of(entry)
    column[place:] = bytes(max(0, place - len(column))) + values if values else b""
