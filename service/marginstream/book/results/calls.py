"""Brings the calls of the accounts that are due up to date, and returns those that have changed."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from marginstream.book.accounts import Account
from marginstream.book.calls.at_close import AtClose, can_be_valued, totals_under_closing_set, value_at_close
from marginstream.book.calls.rules import (
    Shortfalls,
    freed_since,
    outstanding_of,
    shortfalls_at,
    shortfalls_of,
    state_of,
)
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.records import OwedCalls
from marginstream.book.results.encoding import Origin
from marginstream.messages import Call
from marginstream.messages.money import from_billionths
from marginstream.messages.times import microseconds
from marginstream.methods.house_rules import NO_RULES

_FORGOTTEN = "the account no longer remembers all its changes since the cut-off, so it could not be valued again"

Called = tuple[Account, OwedCalls]


def update_calls(house: ClearingHouse, origin: Origin) -> Iterator[Call]:
    schedule = house.calls
    due, schedule.due = [(account, account.calls) for account in schedule.due.values() if account.calls], {}
    published = [{call.business_date: call for call in owed.calls} for _, owed in due]
    if schedule.version is not None:
        _value(house, [(account, owed) for account, owed in due if owed.needs_valuing], origin)
        _free(house, [(account, owed) for account, owed in due if owed.needs_freeing])
    for (account, owed), before in zip(due, published, strict=True):
        for at, call in enumerate(owed.calls):
            last = before.get(call.business_date)
            call = owed.calls[at] = _settle(house, account, call, last)
            if last is None or _what_is_told(call) != _what_is_told(last):
                call.partition, call.offset, call.updated = origin.partition, origin.offset_of(account), origin.time
                call.controls_offset = origin.controls_offset
                house.unsaved.headers.add(account.number)
                yield call
        states = tuple(call.state for call in owed.calls)
        schedule.tally.label(account.number, (*states, "doubtful") if owed.doubt else states)
        if not (owed.calls or owed.doubt or owed.needs_valuing or owed.used_later_snapshot):
            account.calls = None
            del schedule.called[account.number]


def _what_is_told(call: Call) -> tuple[object, ...]:
    freed = call.freed if call.outstanding else None
    return call.time, call.due, shortfalls_of(call), freed, call.outstanding, call.state, call.reason


def _settle(house: ClearingHouse, account: Account, call: Call, last: Call | None) -> Call:
    """Returns a copy of the call with its present `outstanding` and `state`."""
    call = replace(call, outstanding=from_billionths(outstanding_of(call, (account.transfers or {}).values())))
    call.state = state_of(call, house.calls.clock)
    if call.state == "open":
        # The next owner of the partition may have a clock that is behind.
        if last is not None and (last.state, last.due) == ("overdue", call.due):
            call.state = "overdue"
        else:
            house.calls.note_open_call(microseconds(call.due))
    return call


def _value(house: ClearingHouse, due: Sequence[Called], origin: Origin) -> None:
    """Makes or corrects each account's call for the latest close. An earlier call stays until it is met."""
    assert house.calls.closing is not None
    close = house.calls.closing.close
    cutoff, remembered = (microseconds(close.time), 0), []
    for account, owed in due:
        house.unsaved.headers.add(account.number)
        owed.needs_valuing, owed.used_later_snapshot = False, account.cutoff > cutoff
        owed.calls = [call for call in owed.calls if call.outstanding or call.business_date == close.day]
        if can_be_valued(house, account, cutoff):
            remembered.append((account, owed))
        else:
            owed.doubt = _FORGOTTEN
    valued = value_at_close(house, [account for account, _ in remembered], cutoff)
    for (account, owed), at_close in zip(remembered, valued, strict=True):
        owed.doubt = "; ".join(dict.fromkeys(at_close.total.doubts + at_close.equity.doubts)) or None
        owed.valued_for, owed.owed_at_close = close.day, from_billionths(at_close.total.owed)
        owed.option_value_at_close = from_billionths(at_close.total.option_value)
        last = owed.calls.pop() if owed.calls and owed.calls[-1].business_date == close.day else None
        shortfalls = shortfalls_at(at_close)
        if last is not None and owed.doubt:
            # A figure that may be wrong never lowers a call.
            shortfalls = Shortfalls(*map(max, shortfalls, shortfalls_of(last)))
        if last is not None or max(shortfalls):
            owed.calls.append(_call(house, account, at_close, shortfalls, owed.doubt, origin))
        if last and not last.outstanding and (last.owed, shortfalls_of(last)) == (owed.owed_at_close, shortfalls):
            # Nothing is corrected, so the call stays met even if the positions that met it have been opened again.
            owed.calls[-1].freed = last.freed
        else:
            owed.needs_freeing = bool(owed.calls)


def _call(
    house: ClearingHouse, account: Account, at_close: AtClose, shortfalls: Shortfalls, doubt: str | None, origin: Origin
) -> Call:
    closing, name, amount = house.calls.closing, account.id, from_billionths(max(shortfalls))
    assert closing is not None
    assert closing.parameters is not None
    return Call(
        **name._asdict(),
        business_date=closing.close.day,
        time=closing.close.time,
        due=closing.close.due,
        currency=at_close.total.currency,
        amount=amount,
        outstanding=amount,
        state="open",
        status="incomplete" if doubt else "complete",
        reason=doubt,
        equity=from_billionths(at_close.equity.total),
        owed=from_billionths(at_close.total.owed),
        margin_shortfall=from_billionths(shortfalls.margin),
        cash_shortfall=from_billionths(shortfalls.cash),
        parameters=closing.parameters,
        parameters_offset=closing.parameters_offset,
        partition=origin.partition,
        valued_offset=origin.offset_of(account),
        offset=origin.offset_of(account),
        updated=origin.time,
    )


def _free(house: ClearingHouse, due: Sequence[Called]) -> None:
    """Works out by how much less the present positions would have owed at the latest close."""
    version, closing = house.calls.version, house.calls.closing
    assert version is not None
    assert closing is not None
    for account, owed in due:
        owed.needs_freeing = False
        house.unsaved.headers.add(account.number)
    if not (version.rules or NO_RULES).closing_meets_call:
        return
    # An account that the close has not reached yet has no `owed_at_close` for it.
    due = [(account, owed) for account, owed in due if owed.valued_for == closing.close.day]
    totals = totals_under_closing_set(house, [(account, house.open_positions(account)) for account, _ in due])
    for (_, owed), total in zip(due, totals, strict=True):
        freed = from_billionths(freed_since(owed, total))
        owed.calls = [
            # An earlier day's call keeps what was freed under its own closing set.
            replace(call, freed=freed if call.business_date == closing.close.day else max(freed, call.freed))
            for call in owed.calls
        ]
