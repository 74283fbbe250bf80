"""Writes accounts as the Head and the AccountRecord of `state/records.py`."""

import numpy as np
from numpy.typing import NDArray

from marginstream.book.store.layout import (
    NEVER,
    NONE,
    SILO_PACKED,
    SILO_WORDS,
    UNPRICED_SILO,
    AccountRow,
    StoreRow,
    account_in,
    holding_in,
    store_at,
)
from marginstream.book.store.message_pack import (
    ARRAY,
    EMPTY_ARRAY_BYTE,
    ITEM_BYTES_MAX,
    MAP,
    NIL_BYTE,
    TEXT,
    put_bytes,
    put_integer,
    put_start,
)
from marginstream.book.store.tables import cells_of
from marginstream.book.store.texts import BAR, index_at, key_byte_at, start_of, text_start
from marginstream.book.store.writing import put_digits
from marginstream.native.jit import kernel
from marginstream.native.machine import byte_at, part, put_byte, put_word
from marginstream.native.packed import COLUMN_COUNT, KEY_AT, KEY_BYTES, VALUE_AT, VALUE_BYTES

HEAD_FIELDS, RECORD_FIELDS = 11, 4
# Terms, collateral, rejections, reason and raised thresholds, where an account has none.
NOTHING_RARE = int.from_bytes(bytes([NIL_BYTE] * 4 + [EMPTY_ARRAY_BYTE]), "little")
RARE_FIELDS = 5
# The cut-off's nanoseconds and the corrections, which are left off the end of a head that has neither.
_LAST_FIELDS = 2

Integers = NDArray[np.int64]


@part
def _put_id(out: int, at: int, end: int) -> int:
    out = put_start(out, ARRAY, 4)
    for _ in range(4):
        past, size = at, 0
        while past < end and byte_at(past) != BAR:
            past, size = key_byte_at(past)[1], size + 1
        out = put_start(out, TEXT, size)
        for place in range(out, out + size):
            byte, at = key_byte_at(at)
            put_byte(place, byte)
        out, at = out + size, at + 1
    return out


@part
def _put_silos(out: int, store: StoreRow, account: AccountRow, only_failed: bool) -> int:
    count = 0
    for is_writing in range(2):
        out, index = put_start(out, ARRAY, count) if is_writing else out, account.first_holding
        while index != NONE:
            holding = holding_in(store.holdings, index)
            index = holding.next
            if holding.silo != UNPRICED_SILO and (holding.failed or not only_failed):
                count, word = count + 1, cells_of(store.silo_words)[SILO_WORDS * holding.silo + SILO_PACKED]
                if is_writing:
                    out = put_bytes(out, text_start(store.words, word), cells_of(store.words)[word])
    return out


@part
def _put_time(out: int, time: int) -> int:
    put_byte(out, NIL_BYTE)
    return out + 1 if time == NEVER else put_integer(out, time)


@part
def _put_head(out: int, store: StoreRow, number: int, rare: int, rare_bytes: int, last_bytes: int) -> int:
    account, keys = account_in(store.accounts, number), index_at(store.names).texts
    key = text_start(keys, account.key)
    out = put_start(out, ARRAY, HEAD_FIELDS + _LAST_FIELDS if last_bytes else HEAD_FIELDS)
    out = _put_id(put_integer(out, number), key, key + cells_of(keys)[account.key])
    out = put_integer(_put_time(_put_silos(out, store, account, False), account.cutoff), account.snapshot_revision)
    put_word(out, NOTHING_RARE)
    out = _put_silos(put_bytes(out, rare, rare_bytes) if rare_bytes else out + RARE_FIELDS, store, account, True)
    return put_bytes(out, rare + rare_bytes, last_bytes) if last_bytes else out


@part
def _put_positions(out: int, store: StoreRow, account: AccountRow) -> int:
    out, index, cells = put_start(out, MAP, account.entry_count), account.first_holding, cells_of(store.blocks)
    while index != NONE:
        holding = holding_in(store.holdings, index)
        for place in range(holding.block, holding.block + 2 * holding.used, 2):
            if cells[place] != NONE:
                out = put_integer(put_integer(out, cells[place]), cells[place + 1])
        index = holding.next
    return out


@kernel
def pack_accounts(
    address: int, numbers: Integers, rare: bytes, rare_sizes: Integers, key_prefix: bytes, value_prefix: bytes
) -> tuple[NDArray[np.uint8], Integers]:
    """The two arrays of a Packed: a record for each account, keyed by its number, or with no prefixes a bare head.

    `rare` has, for each account in turn, the rare fields of its head, its last fields and its revised trades, in the
    three sizes that are its row of `rare_sizes`. A size of 0 means that it has none.
    """
    store, is_record = store_at(address), len(key_prefix) > 0
    size = len(rare) + len(numbers) * (len(key_prefix) + len(value_prefix) + 20 * ITEM_BYTES_MAX)
    for number in numbers:
        account = account_in(store.accounts, number)
        size += (
            cells_of(index_at(store.names).texts)[account.key] + is_record * 2 * ITEM_BYTES_MAX * account.entry_count
        )
        index = account.first_holding
        while index != NONE:
            size, index = size + 2 * store.word_bytes_max, holding_in(store.holdings, index).next
    data, table = np.empty(size, np.uint8), np.zeros((len(numbers), COLUMN_COUNT), np.int64)
    out = start = int(np.int64(data.ctypes.data))
    rare_at = start_of(rare)
    for place in range(len(numbers)):
        key = value = out
        if is_record:
            value = put_digits(put_bytes(key, start_of(key_prefix), len(key_prefix)), numbers[place], 1)
            out = put_start(put_bytes(value, start_of(value_prefix), len(value_prefix)), ARRAY, RECORD_FIELDS)
        head_bytes, revised_bytes = rare_sizes[place, 0] + rare_sizes[place, 1], rare_sizes[place, 2]
        out = _put_head(out, store, numbers[place], rare_at, rare_sizes[place, 0], rare_sizes[place, 1])
        if is_record:
            account = account_in(store.accounts, numbers[place])
            out = _put_time(_put_positions(out, store, account), account.forgotten)
            put_byte(out, NIL_BYTE)
            out = put_bytes(out, rare_at + head_bytes, revised_bytes) if revised_bytes else out + 1
        rare_at += head_bytes + revised_bytes
        table[place, KEY_AT], table[place, KEY_BYTES] = key - start, value - key
        table[place, VALUE_AT], table[place, VALUE_BYTES] = value - start, out - value
    return data[: out - start], table
