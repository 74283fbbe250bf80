"""Reads a plain trade from its JSON.

It refuses nothing: a message that is anything else, or that it is not sure of, is left to the full decoder. Names and
instruments are not checked, since they count only where they equal, byte for byte, ones which that has passed.
"""

import ctypes

import numpy as np
from numpy.typing import NDArray

from marginstream.book.store.layout import NONE
from marginstream.book.store.scalars import (
    ASCII_MAX,
    BACKSLASH,
    BYTE_MAX,
    CLOSE_CURLY,
    COLON,
    COMMA,
    MINUS,
    OPEN_CURLY,
    code_of,
    either,
    escaped_at,
    number_in,
    past_flat_object,
    past_integer,
    past_letters,
    past_space,
    past_string,
    peek,
    time_in,
    word_code,
)
from marginstream.book.store.tables import width_of
from marginstream.book.store.texts import BAR, hash_of, put_key_byte
from marginstream.book.store.trades import crc32
from marginstream.messages import DEFAULT_HOUSE
from marginstream.messages.limits import NAME_CHARACTERS_MAX, QUANTITY_MAX
from marginstream.methods import Kind
from marginstream.native.jit import kernel
from marginstream.native.machine import Record, accessor, byte_at, int64s, part, put_byte, put_word
from marginstream.native.packed import VALUE_AT, VALUE_BYTES

MESSAGE_BYTES_MAX = 4096

_NAMES = ("house", "firm", "account", "customer", "type", "id", "time", "instrument", "quantity", "revision", "gross")
_FIELD_CODES = tuple(map(word_code, _NAMES))
_HOUSE, _FIRM, _ACCOUNT, _CUSTOMER, _TYPE, _ID, _TIME, _INSTRUMENT, _QUANTITY, _REVISION, _GROSS, _UNKNOWN = range(12)
_REQUIRED = sum(1 << field for field in (_FIRM, _ACCOUNT, _TYPE, _ID, _TIME, _INSTRUMENT, _QUANTITY))
_TRADE, _LONG, _SHORT, _NULL = map(word_code, ("trade", "long", "short", "null"))
_NET_KIND, _LONG_KIND, _SHORT_KIND = map(int, (Kind.NET, Kind.LONG, Kind.SHORT))
_QUANTITY_DIGITS = len(str(QUANTITY_MAX))
_DEFAULT_HOUSE, _DEFAULT_HOUSE_BYTES = int.from_bytes(DEFAULT_HOUSE.encode(), "little"), len(DEFAULT_HOUSE)


class Read(Record):
    """A trade, with its texts as addresses. The rest means nothing unless `is_plain`."""

    is_plain: int
    key: int
    key_bytes: int
    key_hash: int
    id: int
    id_bytes: int
    trade_hash: int
    # As JSON, with its quotes or braces.
    instrument: int
    instrument_bytes: int
    instrument_hash: int
    time: int
    kind: int
    quantity: int
    # The account's number, once it has been looked for, and whether its house did not know the instrument's JSON.
    account: int
    is_new_json: int


read_at = accessor(Read)
_READ_WORDS = width_of(Read)
_COLUMNS = {name: column for column, name in enumerate(Read.dtype.names or ())}


def field_of(reads: NDArray[np.int64], index: int, name: str) -> int:
    return reads.item(index, _COLUMNS[name])


def text_of(reads: NDArray[np.int64], index: int, name: str) -> bytes:
    return ctypes.string_at(field_of(reads, index, name), field_of(reads, index, f"{name}_bytes"))


@part
def _past_value(read: Read, field: int, at: int, end: int, names: int) -> int:
    """Keeps the value in `read`, or a name's start and end at `names`."""
    if either(field, _QUANTITY, _REVISION):
        past = past_integer(at, end, _QUANTITY_DIGITS)
        if past == NONE:
            return NONE
        negative = int(byte_at(at) == MINUS)
        size = number_in(at + negative, past - at - negative)
        if field == _QUANTITY:
            read.quantity = -size if negative else size
        return NONE if field == _REVISION and size else past
    if field == _GROSS and code_of(at, past_letters(at, end)) == _NULL:
        return past_letters(at, end)
    is_description = field == _INSTRUMENT and peek(at, end) == OPEN_CURLY
    past = (
        past_flat_object(at, end) if is_description else past_string(at, end, ASCII_MAX if field == _ID else BYTE_MAX)
    )
    if past == NONE:
        return NONE
    is_known = True
    if field <= _CUSTOMER:
        int64s(names)[2 * field], int64s(names)[2 * field + 1] = at + 1, past - 1
    elif field == _INSTRUMENT:
        read.instrument, read.instrument_bytes = at, past - at
    elif field == _ID:
        read.id, read.id_bytes = at + 1, past - at - 2
        is_known = 0 < read.id_bytes <= NAME_CHARACTERS_MAX
    elif field == _TIME:
        read.time = time_in(at + 1, past - 1)
        is_known = read.time != NONE
    elif field == _TYPE:
        is_known = code_of(at + 1, past - 1) == _TRADE
    else:
        side = code_of(at + 1, past - 1)
        read.kind = _LONG_KIND if side == _LONG else _SHORT_KIND
        is_known = either(side, _LONG, _SHORT)
    return past if is_known else NONE


@part
def _fields_of(read: Read, at: int, end: int, names: int) -> int:
    """A bit for each field that the message has; none if it is not plain."""
    seen, at, before = 0, past_space(at, end), OPEN_CURLY
    read.kind = _NET_KIND
    while peek(at, end) == before:
        at = past_space(at + 1, end)
        past = past_string(at, end, ASCII_MAX)
        if past == NONE:
            return 0
        code, field = code_of(at + 1, past - 1), 0
        while field < _UNKNOWN and _FIELD_CODES[field] != code:
            field += 1
        at = past_space(past, end)
        if peek(at, end) != COLON or field == _UNKNOWN or seen >> field & 1:
            return 0
        past = _past_value(read, field, past_space(at + 1, end), end, names)
        if past == NONE:
            return 0
        seen, at, before = seen | 1 << field, past_space(past, end), COMMA
    return seen if peek(at, end) == CLOSE_CURLY and past_space(at + 1, end) == end else 0


@part
def _past_name(key: int, at: int, end: int) -> int:
    """Writes a name as a part of a key."""
    while at < end:
        code, is_escape = byte_at(at), byte_at(at) == BACKSLASH
        if is_escape:
            code = escaped_at(at, end)
            if code == NONE:
                return NONE
        # As UTF-8, the first byte lowest.
        if not is_escape or code < 0x80:
            key = put_key_byte(key, code)
        elif code < 0x800:
            put_word(key, 0x80C0 | code >> 6 | (code & 63) << 8)
            key += 2
        else:
            put_word(key, 0x8080E0 | code >> 12 | (code >> 6 & 63) << 8 | (code & 63) << 16)
            key += 3
        at += 6 if is_escape else 1
    return key


@part
def _past_key(key: int, seen: int, names: int) -> int:
    if not seen >> _HOUSE & 1:
        put_word(key, _DEFAULT_HOUSE)
        key += _DEFAULT_HOUSE_BYTES
    for field in range(_CUSTOMER + 1):
        if seen >> field & 1:
            key = _past_name(key, int64s(names)[2 * field], int64s(names)[2 * field + 1])
            if key == NONE:
                return NONE
        put_byte(key, BAR)
        key += 1
    return key - 1


@kernel
def read_trades(data: int, data_bytes: int, table: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """A Read for each record of a Packed, and the memory that their keys are in."""
    reads, names = np.zeros((len(table), _READ_WORDS), np.int64), np.empty(2 * _CUSTOMER + 2, np.int64)
    # An escape triples a byte of a key, and the rest of the message leaves room to write a word at a time.
    size = 0
    for index in range(len(table)):
        size += max(0, min(table[index, VALUE_BYTES], MESSAGE_BYTES_MAX))
    keys = np.empty(3 * size, np.uint8)
    key = int(np.int64(keys.ctypes.data))
    for index in range(len(table)):
        read, at, size = read_at(reads.ctypes.data, index), table[index, VALUE_AT], table[index, VALUE_BYTES]
        if not (0 < size <= MESSAGE_BYTES_MAX and 0 <= at <= data_bytes - size):
            continue
        seen = _fields_of(read, data + at, data + at + size, int(np.int64(names.ctypes.data)))
        past = _past_key(key, seen, int(np.int64(names.ctypes.data))) if seen & _REQUIRED == _REQUIRED else NONE
        if past != NONE:
            read.is_plain, read.key, read.key_bytes, read.key_hash = 1, key, past - key, hash_of(key, past - key)
            read.trade_hash = crc32(read.id, read.id_bytes, crc32(key, past - key, 0))
            read.instrument_hash = hash_of(read.instrument, read.instrument_bytes)
            read.account, key = NONE, past
    # Its address alone would not keep it alive.
    names[0] = 0
    return reads, keys
