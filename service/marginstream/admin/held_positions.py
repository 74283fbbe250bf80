"""Says what the accounts of a restored book hold, now or at an earlier cut-off."""

from collections import defaultdict

from marginstream.book import Book
from marginstream.book.accounts import Account
from marginstream.book.positions import KIND_BITS, split_key
from marginstream.messages.times import Stamp, format_stamp
from marginstream.methods import Kind


def held_by(book: Book, account: Account, cutoff: Stamp | None) -> dict[int, dict[Kind, int]]:
    """Returns the quantities of each instrument, by its number. With a cut-off, later trades are taken back.

    Lots that had been settled by then are left out.
    """
    house = book.houses[account.house]
    by_key: defaultdict[int, int] = defaultdict(int)
    for key, quantity in house.positions(account).items():
        by_key[house.instruments.current_key(key)] += quantity
    for key, quantity in house.moves_since(account, cutoff).items() if cutoff else ():
        by_key[key] -= quantity
    held: dict[int, dict[Kind, int]] = {}
    for key, quantity in by_key.items():
        settlement = house.instruments.settlement(key >> KIND_BITS)
        if quantity and (not settlement or (cutoff and cutoff[0] < settlement.time)):
            number, kind = split_key(key)
            held.setdefault(number, {})[kind] = quantity
    return held


def why_unknown_at(account: Account, cutoff: Stamp) -> str | None:
    """Says why `held_by` may be wrong for this cut-off, if it may."""
    if account.cutoff > cutoff:
        return f"it has had a later snapshot, of {format_stamp(account.cutoff)}"
    if account.forgotten > cutoff[0]:
        return "it has forgotten trades that are later than the cut-off"
    return None
