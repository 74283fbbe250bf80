"""Writes results as JSON, by filling the holes of templates.

A template is a result as the encoder writes it, with a control character, which JSON never holds, for each hole.
"""

import numpy as np
from numpy.typing import NDArray

from marginstream.book.store.layout import (
    MULTIPLIER_SCALE,
    NONE,
    SILO_JSON,
    SILO_KEY,
    SILO_WORDS,
    UNPUBLISHED,
    AccountRow,
    HoldingRow,
    StoreRow,
    account_in,
    holding_in,
    store_at,
)
from marginstream.book.store.scalars import BACKSLASH, MINUS, POINT, QUOTE, either
from marginstream.book.store.tables import cells_of
from marginstream.book.store.texts import BAR, index_at, key_byte_at, start_of, text_start
from marginstream.native.jit import kernel
from marginstream.native.machine import (
    WORD,
    byte_at,
    copy,
    int64s,
    lowest_bit,
    part,
    put_byte,
    put_word,
    word_at,
    wrapping_difference,
)
from marginstream.native.packed import COLUMN_COUNT, KEY_AT, KEY_BYTES, VALUE_AT, VALUE_BYTES

# NAME takes the next part of the account's key, and AMOUNT the next of the requirement and the detail's fields.
END, NAME, SILO, AMOUNT, CAUSE, CHANGE_ID, OFFSET, HOUSE_REQUIREMENT = range(8)
# What must follow a template, which is read a word at a time.
ENDING = bytes([END]) * WORD

_ONES = 0x0101010101010101
_TOPS = (0x80 * _ONES) - 2**64
_SPACE, _ZERO, _A = b" 0a"
_NULL, _ESCAPE = (int.from_bytes(text, "little") for text in (b"null", b"\\u00"))
_NUMBER_BYTES_MAX = 24
# A house's requirement may not fit an int64, so it is worked out in two parts, of which the lower has five digits.
_LOW_DIGITS = 5
LOW_LIMIT = 10**_LOW_DIGITS
_SPLIT = LOW_LIMIT * MULTIPLIER_SCALE

Integers = NDArray[np.int64]


@part
def multiplied(requirement: int, multiplier: int) -> tuple[int, int]:
    """Rounded up, as its digits before the last five and those five."""
    low = -(-(requirement % _SPLIT) * multiplier // MULTIPLIER_SCALE)
    return requirement // _SPLIT * multiplier + low // LOW_LIMIT, low % LOW_LIMIT


@part
def put_digits(out: int, value: int, least: int) -> int:
    count, bound = 1, 9
    while count < 19 and value > bound:
        count, bound = count + 1, bound * 10 + 9 if count < 18 else bound
    count, rest = max(count, least), np.uint64(value)
    for at in range(out + count - 1, out - 1, -1):
        put_byte(at, _ZERO + np.int64(rest % np.uint64(10)))  # type: ignore[arg-type]
        rest //= np.uint64(10)
    return out + count


@part
def _put_point(end: int, decimals: int) -> int:
    if not decimals:
        return end
    copy(end - decimals + 1, end - decimals, decimals)
    put_byte(end - decimals, POINT)
    return end + 1


@part
def _put_amount(out: int, value: int, decimals: int) -> int:
    put_byte(out, MINUS)
    decimals = decimals if value else 0
    return _put_point(put_digits(out + (value < 0), abs(value), decimals + 1), decimals)


@part
def _put_name(out: int, at: int, end: int) -> tuple[int, int]:
    """One part of a key, as a string. Returns where each now stands."""
    put_byte(out, QUOTE)
    out += 1
    while at < end and byte_at(at) != BAR:
        byte, at = key_byte_at(at)
        if either(byte, QUOTE, BACKSLASH):
            put_byte(out, BACKSLASH)
            out += 1
        elif byte < _SPACE:
            put_word(out, _ESCAPE | (_ZERO + byte // 16) << 32)
            out += 5
            byte = byte % 16 + (_ZERO if byte % 16 < 10 else _A - 10)
        put_byte(out, byte)
        out += 1
    put_byte(out, QUOTE)
    return out + 1, at + 1


@part
def _put_text(out: int, texts: int, place: int) -> int:
    if place == NONE:
        put_word(out, _NULL)
        return out + 4
    copy(out, text_start(texts, place), cells_of(texts)[place])
    return out + cells_of(texts)[place]


@part
def _put_result(
    out: int,
    store: StoreRow,
    account: AccountRow,
    holding: HoldingRow,
    template: int,
    amounts: int,
    decimals: int,
) -> int:
    keys = index_at(store.names).texts
    name = text_start(keys, account.key)
    key_end, column = name + cells_of(keys)[account.key], 0
    while True:
        word = word_at(template)
        put_word(out, word)
        # The lowest bit set is in the first byte that is below a space.
        holes = wrapping_difference(word, _SPACE * _ONES) & ~word & _TOPS
        plain = lowest_bit(holes) // 8
        out, template = out + plain, template + plain
        if not holes:
            continue
        hole = byte_at(template)
        template += 1
        if hole == NAME:
            out, name = _put_name(out, name, key_end)
        elif hole == AMOUNT:
            out, column = _put_amount(out, int64s(amounts)[column], decimals), column + 1
        elif hole == SILO:
            out = _put_text(out, store.words, cells_of(store.silo_words)[SILO_WORDS * holding.silo + SILO_JSON])
        elif hole == CAUSE:
            out = _put_text(out, store.words, cells_of(store.cause_words)[holding.cause])
        elif hole == CHANGE_ID:
            out = _put_text(out, store.change_ids, holding.change_id)
        elif hole == OFFSET:
            offset = store.offset if account.offset == NONE else account.offset
            out = _put_text(out, store.words, NONE) if offset == NONE else put_digits(out, offset, 1)
        elif hole == HOUSE_REQUIREMENT:
            high, low = multiplied(int64s(amounts)[0], holding.multiplier)
            if high:
                out = _put_point(put_digits(put_digits(out, high, 1), low, _LOW_DIGITS), decimals)
            else:
                out = _put_amount(out, low, decimals)
        else:
            return out


@kernel
def write_results(
    address: int, owed: Integers, amounts: Integers, outcome_of: Integers, forms: Integers, templates: bytes
) -> tuple[NDArray[np.uint8], Integers]:
    """The two arrays of a Packed."""
    store = store_at(address)
    keys, size = index_at(store.names).texts, 0
    for place in range(len(owed)):
        holding, form = holding_in(store.holdings, owed[place]), forms[outcome_of[place]]
        size += form[1] - form[0] + store.word_bytes_max * 3 + (amounts.shape[1] + 3) * _NUMBER_BYTES_MAX
        size += 7 * cells_of(keys)[account_in(store.accounts, holding.account).key]
        size += 0 if holding.change_id == NONE else cells_of(store.change_ids)[holding.change_id]
    data, table = np.empty(size, np.uint8), np.zeros((len(owed), COLUMN_COUNT), np.int64)
    out = start = int(np.int64(data.ctypes.data))
    count = 0
    for place in range(len(owed)):
        holding, form = holding_in(store.holdings, owed[place]), forms[outcome_of[place]]
        if holding.cause == UNPUBLISHED:
            continue
        account, key = account_in(store.accounts, holding.account), out
        value = _put_text(
            _put_text(key, keys, account.key),
            store.words,
            cells_of(store.silo_words)[SILO_WORDS * holding.silo + SILO_KEY],
        )
        row = int(np.int64(amounts.ctypes.data)) + place * amounts.shape[1] * WORD
        out = _put_result(value, store, account, holding, start_of(templates) + form[0], row, form[2])
        table[count, KEY_AT], table[count, KEY_BYTES] = key - start, value - key
        table[count, VALUE_AT], table[count, VALUE_BYTES] = value - start, out - value
        count += 1
    return data[: out - start], table[:count]
