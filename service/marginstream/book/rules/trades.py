"""How a trade, or a correction of one, changes an account."""

from marginstream.book.accounts import Account
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.positions import KIND_BITS
from marginstream.book.records import Fill, RevisedTrade
from marginstream.book.rules import late_trades, rejections
from marginstream.book.rules.limits import check_trade_size
from marginstream.messages import Refusal, Trade
from marginstream.messages.limits import TRADE_REVISIONS_MAX
from marginstream.messages.times import Stamp
from marginstream.methods import Kind

_KIND_BY_GROSS = {None: Kind.NET.value, "long": Kind.LONG.value, "short": Kind.SHORT.value}


def apply_trade(house: ClearingHouse, account: Account, trade: Trade, stamp: Stamp) -> None:
    """Each revision of a trade id counts once, however often it is sent, and the highest revision is in force."""
    key = house.instrument_number(account, trade.instrument) << KIND_BITS | _KIND_BY_GROSS[trade.gross]
    time, nanoseconds = stamp
    fill = Fill(time, key, trade.quantity, nanoseconds)
    known = house.window.find(account, trade.id)

    if known is not None and trade.revision in known.fills:
        _check_repeat(house, trade, fill, known.fills[trade.revision])
    else:
        if time <= account.forgotten:
            raise Refusal("too_old", "the trade is stamped no later than one that the account has forgotten")
        # A snapshot holds every trade up to its cut-off, so only a later trade moves a position.
        is_after_snapshot = stamp > account.cutoff
        if is_after_snapshot and trade.quantity:
            check_trade_size(house, account, fill)
        if known is not None or trade.revision:
            _revise(house, account, trade, fill, known or RevisedTrade({}, 0))
        else:
            house.window.add(account, trade.id, fill)
            if is_after_snapshot:
                house.move(account, key, trade.quantity, "trade", trade)
            else:
                late_trades.note_late_trade(house, account, trade, fill)

    if account.rejections:
        rejections.repair_by_trade(house, account, trade)


def _check_repeat(house: ClearingHouse, trade: Trade, fill: Fill, first: Fill) -> None:
    # A repeat need agree only to the microsecond, which is all that release 0.1.0 stored.
    if (first.time, house.instruments.current_key(first.key), first.quantity) != (fill.time, fill.key, fill.quantity):
        raise Refusal("conflict", f"trade {trade.id!r} at revision {trade.revision} has other content")


def _revise(house: ClearingHouse, account: Account, trade: Trade, fill: Fill, before: RevisedTrade) -> None:
    """Adds a revision, which may be an original that arrives after its correction, and books the difference."""
    if len(before.fills) >= TRADE_REVISIONS_MAX:
        raise Refusal("too_large", f"trade {trade.id!r} would have more than {TRADE_REVISIONS_MAX:,} revisions")
    after = house.window.add_revision(account, trade.id, before, trade.revision, fill)
    if after.revision_at(account.cutoff) == trade.revision:
        replaced = before.revision_at(account.cutoff)
        late_trades.note_late_trade(house, account, trade, fill, None if replaced is None else before.fills[replaced])

    moves: dict[int, int] = {}
    for sign, revised in ((1, after), (-1, before)):
        for key, quantity in revised.moves_since(account.cutoff):
            current = house.instruments.current_key(key)
            moves[current] = moves.get(current, 0) + sign * quantity
    for key, quantity in moves.items():
        house.move(account, key, quantity, "trade", trade)
    if account.orphans or account.reasons:
        house.recheck_unresolved(account, "trade", trade)
