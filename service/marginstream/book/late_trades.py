"""Tells whether an account's snapshot can hold a trade that arrives after it and is stamped before it.

Such a trade moves no position, because a snapshot must hold every trade up to its cut-off. If the snapshot does hold
it, then it differed from the book in that contract, and corrected the position. Where no snapshot since the trade's
time has done so by enough lots, the trade is in neither, and the account is unresolved until its next snapshot.
"""

from collections.abc import Mapping

from marginstream.book.accounts import Account
from marginstream.book.facts import Corrections, Fill, Missing
from marginstream.book.houses import House
from marginstream.book.memory import Memory
from marginstream.book.store.layout import NEVER, NONE, TRADE
from marginstream.book.unsaved import Unsaved


class LateTrades:
    def __init__(self, memory: Memory, unsaved: Unsaved) -> None:
        self._memory = memory
        self._unsaved = unsaved

    def note_snapshot(self, house: House, account: Account, cutoff: int, moves: Mapping[int, int]) -> None:
        """Before a new snapshot is applied. `moves` are the lots by which it will change each position."""
        if account.cutoff == NEVER and account.newest == NONE and not (account.entry_count or account.revised):
            # It opens the account, and corrects just what it holds. `_corrections` works that out if it is needed.
            return
        oldest = cutoff - self._memory.log.window
        before = self._corrections(house, account)
        recent = {key: time for key, time in before.cutoffs.items() if time >= oldest}
        lots = {key: quantity - before.late.get(key, 0) for key, quantity in before.lots.items() if key in recent}
        if account.cutoff != NEVER:
            lots |= {key: lots.get(key, 0) + quantity for key, quantity in moves.items()}
        account.rare().corrections = Corrections(recent | dict.fromkeys(moves, cutoff), lots)

    def note_trade(self, house: House, account: Account, trade_id: str, now: Fill, before: Fill | None = None) -> None:
        """The snapshot should hold `now`, which has just come, in place of the trade's revision `before`."""
        corrections = self._corrections(house, account)
        for sign, fill in ((1, now), (-1, before)):
            if fill is None or not fill.quantity:
                continue
            key, lacking = house.current_key(fill.key), sign * fill.quantity
            if corrections.cutoffs.get(key, NEVER) >= now.time:
                if key not in corrections.lots:
                    continue
                room, late = corrections.lots[key], corrections.late.get(key, 0)
                corrections.late[key] = late + lacking
                lacking = _beyond(room, late + lacking) - _beyond(room, late)
            self._unsaved.note_head(account.number)
            if not lacking:
                continue
            # Late trades that cancel each other, such as a purchase and its sale, leave the position right.
            earlier = corrections.missing.pop(key, Missing(0, trade_id))
            if quantity := earlier.quantity + lacking:
                corrections.missing[key] = Missing(quantity, earlier.trade_id)
            house.doubt(account, TRADE, trade_id)

    def _corrections(self, house: House, account: Account) -> Corrections:
        rare = account.rare()
        if rare.corrections is None:
            held = account.positions() if account.cutoff != NEVER else {}
            for key, quantity in self._memory.since(account, account.cutoff_stamp) if account.cutoff != NEVER else ():
                held[house.current_key(key)] = held.get(house.current_key(key), 0) - quantity
            rare.corrections = Corrections({key: account.cutoff for key, quantity in held.items() if quantity})
        return rare.corrections


def _beyond(correction: int, late: int) -> int:
    """How many lots of the late trades do not fit between 0 and the correction."""
    return late - max(min(late, max(correction, 0)), min(correction, 0))
