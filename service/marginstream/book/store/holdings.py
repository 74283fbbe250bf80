"""An account's holdings: opening and closing them, moving a position, and noting that a result is owed.

The parts take for granted that `has_room`. A kernel that finds none changes nothing, and returns False.
"""

from marginstream.book.store.blocks import WORDS_PER_ENTRY_MAX, close_entry, entry_of, free_block, open_entry, tidy
from marginstream.book.store.layout import (
    KIND_BITS,
    NEVER,
    NONE,
    UNPRICED_SILO,
    UNSORTED,
    WHOLE,
    AccountRow,
    HoldingRow,
    StoreRow,
    account_in,
    holding_in,
    house_at,
    move_in,
    pending_in,
    store_at,
)
from marginstream.book.store.tables import cells_of, extend, head_of, push, room_in
from marginstream.book.store.texts import add, start_of
from marginstream.methods import NOT_CACHED
from marginstream.native.jit import brief_kernel
from marginstream.native.machine import part


@part
def has_room(store: StoreRow, account: AccountRow) -> bool:
    """For one move, and for sorting the account before it. `Store.make_room` makes as much."""
    house, entries, silos = house_at(account.house), account.entry_count + 2, store.silo_count
    return (
        (room_in(store.blocks) >= 2 * WORDS_PER_ENTRY_MAX * entries)
        & (room_in(store.moves) >= entries)
        & (room_in(store.holdings) >= silos)
        & (room_in(house.owed) >= silos)
        & (min(room_in(store.pending), room_in(store.heads), room_in(house.watched)) > 0)
    )


@part
def open_account(store: StoreRow, house: int, key: int, key_bytes: int) -> int:
    """There must be room for it in the accounts of the store and of the house, and among the names."""
    number = extend(store.accounts, 1)
    account = account_in(store.accounts, number)
    account.house, account.generation, account.key = house, UNSORTED, add(store.names, key, key_bytes, number)
    account.cutoff = account.forgotten = NEVER
    account.first_holding = account.newest = account.offset = account.instrument_count = account.calm_unit = NONE
    push(house_at(house).accounts, number)
    return number


@part
def holding_of(store: StoreRow, account: AccountRow, silo: int) -> int:
    index = account.first_holding
    while index != NONE and holding_in(store.holdings, index).silo != silo:
        index = holding_in(store.holdings, index).next
    return index


@part
def open_holding(store: StoreRow, number: int, silo: int) -> int:
    """It goes last."""
    index = store.free_holding
    if index == NONE:
        index = extend(store.holdings, 1)
    else:
        store.free_holding = holding_in(store.holdings, index).next
    holding, account = holding_in(store.holdings, index), account_in(store.accounts, number)
    holding.account, holding.silo, holding.next = number, silo, NONE
    holding.block = holding.capacity = holding.used = holding.count = holding.failed = 0
    holding.cause = holding.change_id = NONE
    forget_set(holding)
    if account.first_holding == NONE:
        account.first_holding = index
    else:
        last = holding_in(store.holdings, account.first_holding)
        while last.next != NONE:
            last = holding_in(store.holdings, last.next)
        last.next = index
    return index


@part
def holding_for(store: StoreRow, number: int, silo: int) -> int:
    index = holding_of(store, account_in(store.accounts, number), silo)
    if index == NONE:
        index = open_holding(store, number, silo)
        note_head(store, number)
    return index


@part
def close_holding(store: StoreRow, index: int) -> None:
    holding = holding_in(store.holdings, index)
    account = account_in(store.accounts, holding.account)
    if account.first_holding == index:
        account.first_holding = holding.next
    else:
        before = holding_in(store.holdings, account.first_holding)
        while before.next != index:
            before = holding_in(store.holdings, before.next)
        before.next = holding.next
    free_block(store.blocks, holding.block, holding.capacity)
    holding.next, store.free_holding = store.free_holding, index


@part
def forget_set(holding: HoldingRow) -> None:
    holding.slot = NOT_CACHED
    holding.pending = holding.multiplier = holding.due_unit = NONE


@part
def note_head(store: StoreRow, number: int) -> None:
    count = head_of(store.heads).count
    if not count or cells_of(store.heads)[count - 1] != number:
        push(store.heads, number)


@part
def note_move(store: StoreRow, number: int, key: int, quantity: int) -> None:
    move = move_in(store.moves, extend(store.moves, 1))
    move.account, move.key, move.quantity = number, key, quantity


@part
def watch(account: AccountRow, number: int) -> None:
    if account.has_collateral and not account.is_watched:
        account.is_watched = 1
        push(house_at(account.house).watched, number)


@part
def owe(store: StoreRow, index: int, cause: int, change_id: int) -> None:
    holding = holding_in(store.holdings, index)
    if holding.cause == NONE:
        account = account_in(store.accounts, holding.account)
        push(house_at(account.house).owed, index)
        watch(account, holding.account)
    holding.cause = cause
    if change_id != NONE:
        holding.change_id = change_id


@part
def owe_all(store: StoreRow, account: AccountRow, cause: int, change_id: int, again: bool) -> None:
    """Those that are owed already take this cause only if `again`."""
    index = account.first_holding
    while index != NONE:
        holding = holding_in(store.holdings, index)
        if holding.silo != UNPRICED_SILO and (again or holding.cause == NONE):
            owe(store, index, cause, change_id)
        index = holding.next


@part
def quantity_of(store: StoreRow, account: AccountRow, key: int) -> int:
    silo = cells_of(house_at(account.house).silos)[key >> KIND_BITS]
    index = holding_of(store, account, max(silo, UNPRICED_SILO))
    place = NONE if index == NONE else entry_of(store.blocks, holding_in(store.holdings, index), key)
    return 0 if place == NONE else cells_of(store.blocks)[place + 1]


@part
def move(store: StoreRow, number: int, key: int, quantity: int, cause: int, change_id: int) -> None:
    """Adds a quantity, which is not 0, to one position of a sorted account. Its listing has been looked up."""
    account = account_in(store.accounts, number)
    index = holding_for(store, number, cells_of(house_at(account.house).silos)[key >> KIND_BITS])
    holding = holding_in(store.holdings, index)
    place = entry_of(store.blocks, holding, key)
    before = 0 if place == NONE else cells_of(store.blocks)[place + 1]
    after = before + quantity
    if before and after:
        cells_of(store.blocks)[place + 1] = after
    else:
        if after:
            open_entry(store.blocks, holding, key, after)
        else:
            close_entry(store.blocks, holding, place)
            tidy(store.blocks, holding)
        account.entry_count += 1 if after else -1
        account.instrument_count = NONE
    if holding.slot != NOT_CACHED and holding.pending != WHOLE:
        latest = extend(store.pending, 1)
        pending = pending_in(store.pending, latest)
        pending.key, pending.before, pending.after, pending.previous = key, before, after, holding.pending
        holding.pending = latest
    note_move(store, number, key, after)
    if holding.silo != UNPRICED_SILO:
        owe(store, index, cause, change_id)


@brief_kernel
def add_account(address: int, house: int, key: bytes) -> int:
    return open_account(store_at(address), house, start_of(key), len(key))


@brief_kernel
def try_move(address: int, number: int, key: int, quantity: int, cause: int, change_id: int) -> bool:
    store = store_at(address)
    if not has_room(store, account_in(store.accounts, number)):
        return False
    move(store, number, key, quantity, cause, change_id)
    return True


@brief_kernel
def try_owe(address: int, number: int, silo: int, cause: int, change_id: int, again: bool) -> bool:
    """In one silo, which need not be held, or with NONE in all that are."""
    store = store_at(address)
    account = account_in(store.accounts, number)
    if not has_room(store, account):
        return False
    if silo == NONE:
        owe_all(store, account, cause, change_id, again)
    else:
        owe(store, holding_for(store, number, silo), cause, change_id)
    return True


@brief_kernel
def held(address: int, number: int, key: int) -> int:
    store = store_at(address)
    return quantity_of(store, account_in(store.accounts, number), key)


@brief_kernel
def close(address: int, index: int) -> None:
    close_holding(store_at(address), index)
