"""Reads accounts into an empty store from what `packing` and the journals wrote.

`places` has a row for each account, with the addresses between which its latest head and its record lie.
"""

import numpy as np
from numpy.typing import NDArray

from marginstream.book.store.blocks import close_entry, entry_of, open_entry, rebuild
from marginstream.book.store.holdings import open_account, open_holding
from marginstream.book.store.layout import (
    KIND_BITS,
    NEVER,
    NONE,
    UNPRICED_SILO,
    AccountRow,
    StoreRow,
    account_in,
    holding_in,
    house_at,
    store_at,
)
from marginstream.book.store.message_pack import ARRAY, INTEGER, MAP, NIL, TEXT, item_at, past_items
from marginstream.book.store.packing import HEAD_FIELDS, NOTHING_RARE, RARE_FIELDS
from marginstream.book.store.prefetching import expect_account, expect_entries, expect_holding
from marginstream.book.store.scalars import either
from marginstream.book.store.tables import cells_of, head_of, room_in
from marginstream.book.store.texts import BAR, find, hash_of, index_at, put_key_byte
from marginstream.messages.limits import NAME_CHARACTERS_MAX
from marginstream.native.jit import kernel
from marginstream.native.machine import byte_at, part, prefetch, put_byte

# The columns of `places`. An address is 0 where there is none.
HEAD_AT, HEAD_END, RECORD_AT, RECORD_END, IS_UNFOLDED, IS_RARE = range(6)
PLACE_COLUMNS = 6
# What stopped a kernel. It can go on from there once it has the room, or has been told of the house and silos.
DONE, DAMAGED, NEEDS_MORE = range(3)
KEY_BYTES_MAX = 4 * (4 * NAME_CHARACTERS_MAX + 1)
# What one account of so many entries may take, or one change to it: this many words for each, and for two more.
WORDS_PER_ENTRY = 12
_RUN = 32


Integers = NDArray[np.int64]


@part
def _number_of(head: int, end: int, count: int) -> int:
    kind, fields, at = item_at(head, end)
    if kind != ARRAY or fields < HEAD_FIELDS - 1:
        return NONE
    kind, number, _ = item_at(at, end)
    return number if kind == INTEGER and 0 <= number < count else NONE


@kernel
def place_records(starts: Integers, ends: Integers, places: Integers) -> int:
    """Returns the index of one that is damaged, or NONE."""
    for index in range(len(starts)):
        kind, fields, head = item_at(starts[index], ends[index])
        number = _number_of(head, ends[index], len(places))
        if kind != ARRAY or fields < 2 or number == NONE:
            return index
        places[number, HEAD_AT], places[number, RECORD_AT] = head, starts[index]
        places[number, HEAD_END] = places[number, RECORD_END] = ends[index]
    return NONE


@kernel
def place_heads(at: int, end: int, places: Integers) -> int:
    """Those of one journal."""
    kind, count, at = item_at(at, end)
    for _ in range(count):
        number = _number_of(at, end, len(places))
        if number == NONE:
            return DAMAGED
        places[number, HEAD_AT], places[number, HEAD_END], places[number, IS_UNFOLDED] = at, end, 1
        at = past_items(at, end, 1)
    return DONE if kind == ARRAY and at == end else DAMAGED


@part
def _past_id(at: int, end: int, key: int) -> tuple[int, int]:
    """Writes the account's key, and gives its size too."""
    kind, count, at = item_at(at, end)
    out, is_sound = key, kind == ARRAY and count == 4
    for _ in range(4):
        kind, size, at = item_at(at, end)
        if kind != TEXT or not is_sound:
            return NONE, 0
        for place in range(at, at + size):
            if out - key >= KEY_BYTES_MAX:
                return NONE, 0
            out = put_key_byte(out, byte_at(place))
        put_byte(out, BAR)
        out, at = out + 1, at + size
    return at, out - key - 1


@part
def _named(index: int, at: int, end: int) -> tuple[int, int]:
    """What the text stands for, or NONE, and where it ends."""
    kind, size, at = item_at(at, end)
    return (find(index, at, size, hash_of(at, size)), at + size) if kind == TEXT else (NONE, NONE)


@part
def _time_at(at: int, end: int) -> tuple[int, int]:
    kind, time, at = item_at(at, end)
    return NEVER if kind == NIL else time, at if either(kind, NIL, INTEGER) else NONE


@part
def _set_position(store: StoreRow, account: AccountRow, key: int, quantity: int) -> None:
    """In its first holding, whatever the silo, since it is sorted before it is next used."""
    holding = holding_in(store.holdings, account.first_holding)
    place = entry_of(store.blocks, holding, key)
    if place == NONE and quantity:
        open_entry(store.blocks, holding, key, quantity)
    elif quantity:
        cells_of(store.blocks)[place + 1] = quantity
    elif place != NONE:
        close_entry(store.blocks, holding, place)
    account.entry_count = holding.count


@part
def _past_positions(store: StoreRow, account: AccountRow, at: int, end: int, count: int) -> int:
    rebuild(store.blocks, holding_in(store.holdings, account.first_holding), count)
    for _ in range(count):
        key_kind, key, at = item_at(at, end)
        kind, quantity, at = item_at(at, end)
        if key_kind != INTEGER or kind != INTEGER or key < 0:
            return NONE
        _set_position(store, account, key, quantity)
    return at


@part
def _open(store: StoreRow, places: Integers, number: int, houses: int, silos: int, key: int) -> int:
    at, end = places[number, HEAD_AT], places[number, HEAD_END]
    record, record_end = places[number, RECORD_AT], places[number, RECORD_END]
    fields, at = item_at(at, end)[1], past_items(item_at(at, end)[2], end, 1)
    house = _named(houses, item_at(at, end)[2], end)[0]
    at, key_bytes = _past_id(at, end, key)
    kind, silo_count, first_silo = item_at(at, end)
    map_kind, record_fields, entry_count, entries = MAP, 0, 0, 0
    if record:
        _, record_fields, head = item_at(record, record_end)
        map_kind, entry_count, entries = item_at(past_items(head, record_end, 1), record_end)
    if kind != ARRAY or map_kind != MAP or past_items(at, end, 1) == NONE or entry_count > record_end - record:
        return DAMAGED
    at, is_known = first_silo, house != NONE
    for _ in range(silo_count):
        silo, at = _named(silos, at, end)
        is_known &= silo != NONE
    if not is_known or room_in(store.blocks) < WORDS_PER_ENTRY * (entry_count + 2):
        return NEEDS_MORE
    if room_in(store.holdings) <= silo_count or room_in(index_at(store.names).texts) < key_bytes + 3:
        return NEEDS_MORE
    if not room_in(house_at(house).accounts):
        return NEEDS_MORE
    account, at = account_in(store.accounts, open_account(store, house, key, key_bytes)), first_silo
    for _ in range(max(silo_count, 1)):
        silo, at = _named(silos, at, end) if silo_count else (UNPRICED_SILO, at)
        open_holding(store, number, silo)
    account.cutoff, at = _time_at(at, end)
    kind, account.snapshot_revision, at = item_at(at, end)
    if kind != INTEGER or past_items(at, end, RARE_FIELDS) == NONE:
        return DAMAGED
    is_rare = fields > HEAD_FIELDS - 1 and item_at(past_items(at, end, RARE_FIELDS), end)[1] != 0
    is_rare |= fields > HEAD_FIELDS
    for place in range(RARE_FIELDS):
        is_rare |= byte_at(at + place) != NOTHING_RARE >> 8 * place & 255
    if record:
        at = _past_positions(store, account, entries, record_end, entry_count)
        if record_fields > 2:
            account.forgotten, at = _time_at(at, record_end)
        is_rare |= record_fields > 3 and item_at(at, record_end)[0] != NIL
    places[number, IS_RARE] = is_rare
    return DAMAGED if at == NONE else DONE


@kernel
def open_accounts(address: int, places: Integers, houses: int, silos: int, key: int) -> tuple[int, int]:
    """Goes on from the last that the store has, and gives the number at which it stopped too.

    `houses` and `silos` are indexes of their addresses and numbers. `key` has room for KEY_BYTES_MAX and two words.
    """
    store = store_at(address)
    for number in range(head_of(store.accounts).count, len(places)):
        outcome = _open(store, places, number, houses, silos, key)
        if outcome != DONE:
            return outcome, number
    return DONE, len(places)


@part
def _look_ahead(store: StoreRow, at: int, end: int, places: Integers, numbers: Integers) -> int:
    """Only prefetches, for a run of a journal's positions. Returns where the run ends."""
    count = 0
    while count < len(numbers) and NONE < at < end:
        _, number, at = item_at(at, end)
        at = past_items(at, end, 2)
        if 0 <= number < len(places):
            expect_account(store, number)
            prefetch(places.ctypes.data + number * places.strides[0] + IS_UNFOLDED * places.strides[1])
            numbers[count] = number
            count += 1
    for place in range(count):
        expect_holding(store, account_in(store.accounts, numbers[place]).first_holding)
    for place in range(count):
        expect_entries(store, holding_in(store.holdings, account_in(store.accounts, numbers[place]).first_holding))
    return end if at == NONE else at


@kernel
def set_positions(address: int, at: int, end: int, places: Integers) -> tuple[int, int, int]:
    """From the members of one journal's array. Gives where it stopped too, and the entry count of that account."""
    store, numbers, expected_to = store_at(address), np.empty(_RUN, np.int64), at
    while at < end:
        if at >= expected_to:
            expected_to = _look_ahead(store, at, end, places, numbers)
        number_kind, number, past = item_at(at, end)
        key_kind, key, past = item_at(past, end)
        kind, quantity, past = item_at(past, end)
        if not (number_kind == key_kind == kind == INTEGER and 0 <= number < len(places) and key >= 0):
            return DAMAGED, at, 0
        account = account_in(store.accounts, number)
        if room_in(store.blocks) < WORDS_PER_ENTRY * (account.entry_count + 2):
            return NEEDS_MORE, at, account.entry_count
        _set_position(store, account, key, quantity)
        places[number, IS_UNFOLDED], at = 1, past
    return DONE, at, 0


@kernel
def all_are_listed(address: int) -> bool:
    """Whether every position names a listing that its house has."""
    store, cells = store_at(address), cells_of(store_at(address).blocks)
    for index in range(head_of(store.holdings).count):
        holding = holding_in(store.holdings, index)
        count = head_of(house_at(account_in(store.accounts, holding.account).house).silos).count
        for place in range(holding.block, holding.block + 2 * holding.used, 2):
            if cells[place] >> KIND_BITS >= count:
                return False
    return True
