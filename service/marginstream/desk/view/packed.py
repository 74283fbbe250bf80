"""Keeps numbered records as bytes, which take about a fifth of the memory that their objects would."""

from collections.abc import Callable, Iterator, MutableMapping
from contextlib import suppress
from itertools import islice
from typing import TypeVar

import msgspec

T = TypeVar("T", bound=msgspec.Struct)

# So many of the latest records stay as objects, so that a busy one is not decoded for every change.
UNPACKED_KEPT = 500

_encode = msgspec.msgpack.Encoder().encode


def packed(record: msgspec.Struct) -> bytes:
    # The encoder's own bytes may keep the room that it had to spare, and a copy does not.
    return bytes(memoryview(_encode(record)))


class PackedRecords(MutableMapping[int, T]):
    """A record that is looked up stays an object, which may be changed in place, until a later call of `pack`.

    The numbers must be dense, and the records' type `array_like`. Records for which `is_large` are never packed.
    """

    def __init__(self, kind: type[T], is_large: Callable[[T], bool] = lambda record: False) -> None:
        self._decode = msgspec.msgpack.Decoder(kind).decode
        self._is_large = is_large
        self._stored: list[bytes | T | None] = []
        self._unpacked: dict[int, None] = {}
        self._count = 0

    def peek(self, number: int) -> T:
        """Returns a record that is only to be read, and leaves it packed."""
        if (stored := self._stored[number] if number < len(self._stored) else None) is None:
            raise KeyError(number)
        return self._decode(stored) if isinstance(stored, bytes) else stored

    def copy(self, number: int) -> T:
        stored = self._stored[number]
        return self._decode(stored if isinstance(stored, bytes) else _encode(stored))

    def pack(self) -> None:
        if len(self._unpacked) < 2 * UNPACKED_KEPT:
            return
        for number in list(islice(self._unpacked, len(self._unpacked) - UNPACKED_KEPT)):
            del self._unpacked[number]
            record = self._stored[number]
            if record is not None and not isinstance(record, bytes) and not self._is_large(record):
                # MessagePack has no integer of over 64 bits, so a record that holds one stays as it is.
                with suppress(OverflowError):
                    self._stored[number] = packed(record)

    def __getitem__(self, number: int) -> T:
        record = self._stored[number] = self.peek(number)
        self._unpacked[number] = None
        return record

    def __setitem__(self, number: int, record: T) -> None:
        self._stored += [None] * (number + 1 - len(self._stored))
        self._count += self._stored[number] is None
        self._stored[number], self._unpacked[number] = record, None

    def __delitem__(self, number: int) -> None:
        self.peek(number)
        self._stored[number] = None
        self._count -= 1

    def __iter__(self) -> Iterator[int]:
        return (number for number, stored in enumerate(self._stored) if stored is not None)

    def __len__(self) -> int:
        return self._count
