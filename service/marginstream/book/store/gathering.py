"""The holdings that are owed a result, as the arrays of a Batch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginstream.book.store.holdings import has_room, owe
from marginstream.book.store.layout import (
    KIND_BITS,
    KIND_MASK,
    NONE,
    TRADE,
    UNPRICED_SILO,
    UNPUBLISHED,
    WHOLE,
    account_in,
    holding_in,
    house_at,
    pending_in,
    store_at,
)
from marginstream.book.store.tables import cells_of, head_of
from marginstream.methods import NOT_CACHED
from marginstream.native.jit import kernel

Integers = NDArray[np.int64]
# A prime, so that it shares no factor with the size of a table.
_MIXER = 2654435761


@kernel
def owe_for_totals(address: int, house_address: int) -> int:
    """A watched account needs every margin for its total. Returns an account that it has no room for, or NONE."""
    store, house = store_at(address), house_at(house_address)
    for place in range(head_of(house.watched).count):
        number = cells_of(house.watched)[place]
        account = account_in(store.accounts, number)
        index = account.first_holding
        while index != NONE:
            holding = holding_in(store.holdings, index)
            if holding.due_unit == NONE and holding.cause == NONE and holding.silo != UNPRICED_SILO:
                if not has_room(store, account):
                    return number
                owe(store, index, UNPUBLISHED, NONE)
            index = holding.next
    return NONE


@kernel
def survey(
    address: int, house_address: int, set_silos: Integers, cache_from: int, has_rules: bool
) -> tuple[Integers, Integers, Integers, Integers]:
    """Of the holdings owed: those in a silo of the set, the others, those that earn a slot, and those that lack a
    multiplier. Only trading earns a slot: most accounts that are re-margined stay as they are."""
    store, house = store_at(address), house_at(house_address)
    found, counts = np.empty((4, head_of(house.owed).count), np.int64), np.zeros(4, np.int64)
    for place in range(head_of(house.owed).count):
        index = cells_of(house.owed)[place]
        holding = holding_in(store.holdings, index)
        listed = set_silos[holding.silo] != NONE
        earns = listed and holding.slot == NOT_CACHED and holding.count >= cache_from and holding.cause == TRADE
        for group, belongs in enumerate((listed, not listed, earns, has_rules and holding.multiplier == NONE)):
            if belongs:
                found[group, counts[group]] = index
                counts[group] += 1
    return found[0, : counts[0]], found[1, : counts[1]], found[2, : counts[2]], found[3, : counts[3]]


@kernel
def gather(address: int, house_address: int, owed: Integers, set_silos: Integers) -> tuple[NDArray[Any], ...]:
    """The arrays in the order of Batch's fields, then each portfolio's place among the store's terms."""
    store, cells = store_at(address), cells_of(store_at(address).blocks)
    pending_count = size = head_of(store.pending).count
    for index in owed:
        holding = holding_in(store.holdings, index)
        if holding.slot == NOT_CACHED or holding.pending == WHOLE:
            size += holding.count
    silos, slots = np.empty(len(owed), np.int32), np.empty(len(owed), np.int32)
    starts, terms = np.empty(len(owed) + 1, np.int64), np.empty(len(owed), np.int64)
    keys, before, after = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    # Finds the entry of a key that has changed more than once. One before the holding's start counts as empty.
    entries = np.full(2 * pending_count + 1, NONE, np.int64)
    count = 0
    for place in range(len(owed)):
        holding = holding_in(store.holdings, owed[place])
        silos[place], slots[place], starts[place] = set_silos[holding.silo], holding.slot, count
        terms[place] = account_in(store.accounts, holding.account).terms
        if holding.slot == NOT_CACHED or holding.pending == WHOLE:
            for at in range(holding.block, holding.block + 2 * holding.used, 2):
                if cells[at] != NONE:
                    keys[count], before[count], after[count] = cells[at], 0, cells[at + 1]
                    count += 1
            holding.pending = NONE
        while holding.pending != NONE:
            pending = pending_in(store.pending, holding.pending)
            at = pending.key * _MIXER % len(entries)
            while entries[at] >= starts[place] and keys[entries[at]] != pending.key:
                at = (at + 1) % len(entries)
            if entries[at] < starts[place]:
                entries[at], keys[count], after[count] = count, pending.key, pending.after
                count += 1
            before[entries[at]], holding.pending = pending.before, pending.previous
    starts[len(owed)] = count
    rows, kinds = np.empty(count, np.int32), np.empty(count, np.int8)
    for at in range(count):
        rows[at], kinds[at] = cells_of(house_at(house_address).rows)[keys[at] >> KIND_BITS], keys[at] & KIND_MASK
    return silos, slots, starts, rows, kinds, before[:count], after[:count], terms
