"""How an account is closed and reopened, and when a closed one may be removed from the book.

A closed account takes messages like any other, so closing can change no figure. It is closed only for as long as it
holds nothing: whatever would have stopped it from being closed reopens it.
"""

from marginstream.book.accounts import Account
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.rules.funds import doubts_about_money
from marginstream.book.rules.unresolved import reasons_unresolved
from marginstream.book.valuation.equity import equity_of, net_lots
from marginstream.messages import CloseAccount, Refusal
from marginstream.messages.money import from_billionths
from marginstream.messages.times import Stamp, format_stamp

_EMPTY_SNAPSHOT = "send a snapshot with no positions and a `cash` of 0"


def apply_close_account(house: ClearingHouse, account: Account, _: CloseAccount, stamp: Stamp) -> None:
    """A repeat does not close an account that has been reopened since."""
    if stamp <= account.closed_at:
        if not account.is_closed:
            raise Refusal("conflict", f"the account has been reopened since {format_stamp(account.closed_at)}")
        return
    if obstacle := _obstacle(house, account, stamp):
        raise Refusal("conflict", f"the account cannot be closed, because {obstacle}")
    account.closed_at, account.is_closed = stamp, True
    house.closed[account.number] = account
    house.unsaved.headers.add(account.number)


def reopen_if_in_use(house: ClearingHouse, account: Account) -> None:
    """Takes a closed account, after anything has happened to it."""
    if _obstacle(house, account, account.closed_at):
        account.is_closed = False
        del house.closed[account.number]
        house.unsaved.headers.add(account.number)


def last_stamp(house: ClearingHouse, account: Account) -> int:
    """Returns the time of a closed account's latest change. No trade is later than the closing."""
    times = [account.closed_at[0], account.cutoff[0]]
    times += [account.collateral.time] if account.collateral else []
    times += [one.time for transfer in (account.transfers or {}).values() for one in transfer.fills.values()]
    times += [account.orders.forgotten] if account.orders else []
    return max(*times, *(record.asked_time for _, record in house.orders.records(account)))


def can_be_removed(house: ClearingHouse, account: Account) -> bool:
    """Tells whether a whole deduplication window has passed since a closed account's last change and trade."""
    log = house.window.log
    return not house.window.remembers(account) and last_stamp(house, account) + log.retention < log.clock


def _obstacle(house: ClearingHouse, account: Account, stamp: Stamp) -> str | None:
    if house.open_positions(account):
        return "it holds positions: close them, or bust or move its trades"
    if account.forgotten > stamp[0] or any(house.window.fills_since(account, stamp)):
        return f"it has a trade that is stamped after {format_stamp(stamp)}"
    if reason := next(reasons_unresolved(house, account), None):
        return f"its positions are in doubt: {reason.text}"
    if account.number in house.orders.working:
        return f"order {min(house.orders.working[account.number])!r} is working: send its `order_end`"
    if account.calls and any(call.outstanding for call in account.calls.calls):
        return "it has a margin call that has not been met"
    return _money_left(house, account)


def _money_left(house: ClearingHouse, account: Account) -> str | None:
    if (funds := account.funds) is None or not account.is_marked:
        if account.rejections:
            return f"a transfer of its was rejected: {_EMPTY_SNAPSHOT}"
        if (posted := account.collateral) and posted.amount:
            return f"it has {posted.amount:,} {posted.currency} of collateral: send collateral of 0"
        return None
    settled, currency = net_lots(house.positions(account)), funds.currency or house.currency_of(account)
    equity = equity_of(funds, settled, house.marked.mark, house.marked, currency, True)
    if doubts := [*equity.doubts, *doubts_about_money(account)]:
        return f"its money is in doubt: {doubts[0]}"
    if equity.in_cash or equity.securities:
        cash, securities = from_billionths(equity.in_cash), from_billionths(equity.securities)
        return f"it has {cash:,} in cash and {securities:,} in securities: transfer them, or {_EMPTY_SNAPSHOT}"
    return None
