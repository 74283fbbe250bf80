"""What follows from margins once they are known: dues, failures, holdings that are done with, and totals."""

import numpy as np
from numpy.typing import NDArray

from marginstream.book.store.holdings import close_holding, note_head
from marginstream.book.store.layout import NONE, UNPUBLISHED, account_in, holding_in, house_at, store_at
from marginstream.book.store.tables import cells_of, head_of
from marginstream.book.store.writing import LOW_LIMIT, multiplied
from marginstream.messages import Status
from marginstream.methods import NOT_CACHED
from marginstream.native.jit import kernel

STATUSES: tuple[Status, ...] = ("complete", "incomplete", "failed")
COMPLETE, INCOMPLETE, FAILED = range(3)
# Columns of `forms`, after those that the writer reads.
_STATUS, _UNIT = 3, 4
# A total is added up here only while it cannot wrap.
TOTAL_MAX = 10**18

Integers = NDArray[np.int64]


@kernel
def unresolved_among(address: int, owed: Integers) -> Integers:
    store = store_at(address)
    places, count = np.empty(len(owed), np.int64), 0
    for place in range(len(owed)):
        places[count] = place
        count += account_in(store.accounts, holding_in(store.holdings, owed[place]).account).unresolved
    return places[:count]


@kernel
def settle(
    address: int, owed: Integers, amounts: Integers, outcome_of: Integers, forms: Integers, counts: Integers
) -> Integers:
    """Counts the results by status, and returns the slots of the holdings that it has closed.

    There must be room for a head for each.
    """
    store = store_at(address)
    slots, slot_count = np.empty(len(owed), np.int64), 0
    for place in range(len(owed)):
        holding, status = holding_in(store.holdings, owed[place]), forms[outcome_of[place], _STATUS]
        account, is_published = account_in(store.accounts, holding.account), holding.cause != UNPUBLISHED
        holding.cause = holding.change_id = NONE
        holding.due, holding.due_unit = 0 if status == FAILED else amounts[place, 0], forms[outcome_of[place], _UNIT]
        holding.due_complete = status == COMPLETE
        if not is_published:
            continue
        counts[status] += 1
        if holding.failed != (status == FAILED):
            holding.failed = status == FAILED
            house_at(account.house).failed_count += 1 if holding.failed else -1
            note_head(store, holding.account)
        if not holding.count and not account.unresolved:
            slots[slot_count] = holding.slot
            slot_count += holding.slot != NOT_CACHED
            note_head(store, holding.account)
            close_holding(store, owed[place])
    return slots[:slot_count]


@kernel
def restless(address: int, house_address: int) -> Integers:
    """Ends the watch, and returns the accounts whose totals are not known to cross nothing."""
    store, house = store_at(address), house_at(house_address)
    found, count = np.empty(head_of(house.watched).count, np.int64), 0
    for place in range(len(found)):
        found[count] = cells_of(house.watched)[place]
        account = account_in(store.accounts, found[count])
        account.is_watched = total = 0
        index, is_calm = account.first_holding, account.calm_unit != NONE
        while index != NONE and is_calm:
            holding = holding_in(store.holdings, index)
            index = holding.next
            if holding.due_unit == NONE or not holding.due:
                continue
            high, low = (0, holding.due) if holding.multiplier == NONE else multiplied(holding.due, holding.multiplier)
            total += min(high, TOTAL_MAX // LOW_LIMIT) * LOW_LIMIT + min(low, TOTAL_MAX)
            is_calm = holding.due_unit == account.calm_unit and total < TOTAL_MAX
        count += not (is_calm and account.calm_from <= total <= account.calm_to)
    head_of(house.watched).count = 0
    return found[:count]
