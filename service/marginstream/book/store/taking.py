"""Applies a run of plain trades, and passes over exact repeats. At anything that a rule has a say in, it stops."""

import numpy as np
from numpy.typing import NDArray

from marginstream.book.store.holdings import has_room, move, quantity_of
from marginstream.book.store.layout import (
    AHEAD_MAX,
    KIND_BITS,
    NAMED_SHIFT,
    NONE,
    TRADE,
    UNPRICED_SILO,
    AccountRow,
    StoreRow,
    account_in,
    holding_in,
    house_at,
    log_at,
    store_at,
)
from marginstream.book.store.prefetching import expect_account, expect_entries, expect_holding
from marginstream.book.store.reading import Read, read_at
from marginstream.book.store.sorting import is_easy, sort
from marginstream.book.store.tables import cells_of, room_in
from marginstream.book.store.texts import expect_slot, expect_text, find, put_text
from marginstream.book.store.trades import expect_trade, is_repeat, pointer_to, remember
from marginstream.messages.limits import ACCOUNT_INSTRUMENTS_MAX, POSITION_MAX
from marginstream.native.jit import kernel
from marginstream.native.machine import part
from marginstream.native.packed import OFFSET, TIMESTAMP_MS

# What `take_trades` needs in the table of change ids, for each trade.
CHANGE_ID_WORDS_MAX = 16
# Each step of a look-up misses the processor's caches, so each is started this many trades before the next.
_LEAD = 3


@part
def _look_ahead(store: StoreRow, reads: int, index: int, count: int) -> None:
    """Only prefetches, and notes each account as it stands now; one that is missing may be opened by then."""
    for step in range(1, 6):
        if index + step * _LEAD >= count:
            return
        read = read_at(reads, index + step * _LEAD)
        if not read.is_plain:
            continue
        if step == 5:
            expect_slot(store.names, read.key_hash)
            expect_trade(log_at(store.log), read.trade_hash)
        elif step == 4:
            expect_text(store.names, read.key_hash)
        elif step == 3:
            read.account = find(store.names, read.key, read.key_bytes, read.key_hash)
            expect_account(store, read.account)
        elif read.account != NONE:
            account = account_in(store.accounts, read.account)
            if step == 2:
                expect_slot(house_at(account.house).spellings, read.instrument_hash)
                expect_holding(store, account.first_holding)
            elif account.first_holding != NONE:
                holding = holding_in(store.holdings, account.first_holding)
                expect_text(house_at(account.house).spellings, read.instrument_hash)
                expect_entries(store, holding)
                expect_holding(store, holding.next)


@part
def _may_be_named(store: StoreRow, account: AccountRow, hashed: int) -> bool:
    """A few hundred revisions set all of an account's own bits."""
    bit = hashed & 63
    return account.named >> bit & 1 != 0 and cells_of(store.named)[hashed >> NAMED_SHIFT] >> bit & 1 != 0


@part
def _take(store: StoreRow, read: Read, offset: int) -> bool:
    number = read.account if read.account != NONE else find(store.names, read.key, read.key_bytes, read.key_hash)
    if number == NONE:
        return False
    account = account_in(store.accounts, number)
    house = house_at(account.house)
    listing = find(house.spellings, read.instrument, read.instrument_bytes, read.instrument_hash)
    read.account, read.is_new_json = number, listing == NONE
    if (
        listing == NONE
        or cells_of(house.silos)[listing] <= UNPRICED_SILO
        or _may_be_named(store, account, read.trade_hash)
        or read.time <= account.forgotten
        or account.entry_count >= ACCOUNT_INSTRUMENTS_MAX
        or room_in(store.change_ids) < CHANGE_ID_WORDS_MAX
        or not has_room(store, account)
    ):
        return False
    if account.generation != house.generation:
        if not is_easy(store, account):
            return False
        sort(store, number)
    key = listing << KIND_BITS | read.kind
    known = pointer_to(log_at(store.log), number, read.trade_hash, read.id, read.id_bytes)
    if known != NONE:
        if not is_repeat(log_at(store.log), known, read.time, key, read.quantity):
            return False
    elif (
        read.time <= account.cutoff
        or abs(quantity_of(store, account, key) + read.quantity) > POSITION_MAX
        or not remember(store, number, read.trade_hash, read.id, read.id_bytes, read.time, key, read.quantity)
    ):
        return False
    account.offset = store.offset = offset
    if known == NONE and read.quantity:
        # With its quotes, which makes it JSON.
        move(store, number, key, read.quantity, TRADE, put_text(store.change_ids, read.id - 1, read.id_bytes + 2))
    return True


@kernel
def take_trades(address: int, reads: int, table: NDArray[np.int64], start: int, timed: bool) -> int:
    """Returns the index of the first record that it has not taken. Unless `timed`, they have no arrival."""
    store = store_at(address)
    log = log_at(store.log)
    for index in range(start, len(table)):
        read, arrival = read_at(reads, index), table[index, TIMESTAMP_MS] * 1000
        if not read.is_plain or (timed and (arrival >= log.turns_at or read.time > arrival + AHEAD_MAX)):
            return index
        _look_ahead(store, reads, index, len(table))
        if not _take(store, read, table[index, OFFSET]):
            return index
        if timed:
            log.clock = max(log.clock, arrival)
    return len(table)
