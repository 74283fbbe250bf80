"""Describes one of the book's accounts in the terms that reservations and decisions take.

The functions that need no `ClearingHouse` also serve `analysis/order_check.py`, which does the same for a portfolio.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from marginstream.book.accounts import Account
from marginstream.book.calls.rules import outstanding_of
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.orders.records import Working
from marginstream.book.orders.reservation import Objection, TradingAccount
from marginstream.book.positions import split_key
from marginstream.book.results.valuations import STALE_REASON
from marginstream.book.rules.funds import doubts_about_money
from marginstream.book.rules.unresolved import reasons_unresolved
from marginstream.book.valuation.equity import Equity, equity_of, net_lots
from marginstream.messages import UNRESOLVED
from marginstream.messages.money import to_billionths
from marginstream.messages.times import microseconds
from marginstream.methods.holding import Key
from marginstream.methods.house_rules import NO_RULES
from marginstream.methods.worst_case import WorstCases


def cases_of(house: ClearingHouse) -> WorstCases:
    assert house.version is not None
    if house.orders.cases is None:
        house.orders.cases = WorstCases(house.version.parameters)
    return house.orders.cases


def key_in_set(house: ClearingHouse, key: int) -> Key | None:
    """Returns a position's row and kind in the set in force, or None if its instrument is unpriced or settled."""
    number, kind = split_key(key)
    number = house.instruments.current(number)
    return None if house.instruments.silos[number] == UNRESOLVED else (house.instruments.rows[number], kind)


def working_orders(house: ClearingHouse, orders: Iterable[list[Working]]) -> dict[Key, list[tuple[int, int | None]]]:
    """Leaves out the orders whose instruments the set lacks, which put the account in doubt.

    An order may fill in part, so several with the same terms count as one of their total quantity.
    """
    by_key = defaultdict(list)
    for (key, quantity, price), count in Counter(chain.from_iterable(orders)).items():
        by_key[key].append((count * quantity, price))
    working: dict[Key, list[tuple[int, int | None]]] = {}
    for key, listed in by_key.items():
        if found := key_in_set(house, key):
            working[found] = working.get(found, []) + listed
    return working


def trading_account(house: ClearingHouse, account: Account, now: int) -> TradingAccount:
    """The house must have a parameter set, and the account must have been assigned to silos under it."""
    marks, held, name = house.marked.marks, house.positions(account), account.id
    assert marks is not None
    trading = TradingAccount(
        name=name,
        terms=account.terms,
        marks=marks,
        positions={found: quantity for key, quantity in held.items() if (found := key_in_set(house, key))},
        currency=house.currency_of(account) or "",
        backing=None,
        restriction=house.orders.restrictions.on(name),
    )
    reasons = reasons_unresolved(house, account) if account.number in house.to_recheck else account.reasons
    doubts = [*(reason.text for reason in reasons), *_doubts_about_orders(house, account)]
    if account.funds is not None and account.is_marked:
        trading.currency = account.funds.currency or trading.currency
        credit = account.terms.long_option_value
        equity = equity_of(account.funds, net_lots(held), house.marked.mark, house.marked, trading.currency, credit)
        back_with_equity(trading, equity)
        doubts += [*equity.doubts, *doubts_about_money(account)]
    elif (collateral := account.collateral) is not None:
        trading.currency, trading.backing = collateral.currency, to_billionths(collateral.amount)
        trading.premium = premium_not_in_collateral(account)
    trading.doubt = first_doubt(trading, doubts, has_overdue_call(account, now)) or house.orders.doubt
    return trading


def back_with_equity(trading: TradingAccount, equity: Equity) -> None:
    trading.backing = equity.for_new_orders(trading.marks.version.rules or NO_RULES)
    trading.gain = equity.pnl + equity.option_change


def first_doubt(trading: TradingAccount, doubts: Sequence[str], is_call_overdue: bool) -> Objection | None:
    """`doubts` say why the account's positions, orders or money may be wrong. Its backing must have been filled in."""
    if doubts:
        return Objection("in_doubt", doubts[0])
    if is_call_overdue:
        return Objection("call_overdue", "the account has not met a margin call in time")
    return Objection("stale", STALE_REASON) if trading.gain is not None and trading.marks.is_stale else None


def unreadable_order(order_id: str) -> str:
    return f"order {order_id!r} may be at the exchange, but was rejected: send it again, or its `order_end`"


def unlisted_order(order_id: str) -> str:
    return f"order {order_id!r} is for an instrument that the parameters lack: send its `order_end`"


def premium_not_in_collateral(account: Account) -> int:
    orders, collateral = account.orders, account.collateral
    is_unseen = orders and collateral and orders.premium_time > collateral.time
    return to_billionths(orders.premium) if orders and is_unseen else 0


def has_overdue_call(account: Account, now: int) -> bool:
    """A deposit counts at once, though the call's own state changes only with the next report."""
    late = (call for call in (account.calls.calls if account.calls else ()) if now > microseconds(call.due))
    return any(outstanding_of(call, (account.transfers or {}).values()) for call in late)


def _doubts_about_orders(house: ClearingHouse, account: Account) -> Iterator[str]:
    if account.cutoff[0] < house.orders.lost_change_arrival:
        yield "a position change was rejected and named no account: send a snapshot that is stamped after it"
    yield from map(unreadable_order, sorted(house.orders.unreadable.get(account.number, ())))
    working = house.orders.working.get(account.number, {})
    keys = {one.key for one in chain.from_iterable(working.values())}
    if unlisted := {key for key in keys if key_in_set(house, key) is None}:
        # A restart changes the order in which they are held, and must not change which is named.
        yield unlisted_order(min(name for name, lots in working.items() if any(one.key in unlisted for one in lots)))
