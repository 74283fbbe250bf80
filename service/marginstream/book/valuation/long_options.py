"""Finds the loss on an account's long options that does not count against it. Amounts are in billionths.

Equity bears the whole fall of a long option, even if its value was never set against margin because there was too
little margin to set it against. But the account could abandon its long options, and they would cost it nothing more.
So their loss counts towards its standing and its alerts only as far as the margin that they save.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

from marginstream.book.positions import KIND_BITS, lots_of
from marginstream.book.valuation.equity import counted_change, net_lots
from marginstream.book.valuation.marks import Mark
from marginstream.messages import AccountId, Amount
from marginstream.messages.money import to_billionths
from marginstream.methods import Entry, Kind, Terms, Version
from marginstream.methods.owed import owed_from_scratch

MarkOf = Callable[[int], Mark | None]


def long_options(positions: Mapping[int, int], mark_of: MarkOf, currency: str | None) -> dict[int, int]:
    """Takes quantities by key, and returns lots by instrument. An option that is also held short is left out."""
    short = {key >> KIND_BITS for key, quantity in positions.items() if lots_of(key, quantity) < 0}
    held = ((number, lots, mark_of(number)) for number, lots in net_lots(positions).items() if number not in short)
    return {
        number: lots
        for number, lots, mark in held
        if lots and mark and not mark.is_final and mark.pricing.is_premium_style and mark.pricing.currency == currency
    }


def loss_on(options: Mapping[int, int], mark_of: MarkOf, long_option_value: bool) -> int:
    """Returns what the options, taken together, have taken from equity since the parameter set's prices."""
    marks = ((lots, mark_of(number)) for number, lots in options.items())
    return -sum(counted_change(mark, lots, long_option_value) for lots, mark in marks if mark)


def saved_in_silo(
    version: Version, account: AccountId, terms: Terms, entries: Sequence[Entry], rows: Collection[int], owed: Amount
) -> int | None:
    """Returns how much more than `owed` one silo's entries would owe without the options in `rows`, if known."""
    kept = [entry for entry in entries if entry.row not in rows or entry.kind >= Kind.AS_MEMBER]
    if len(kept) == len(entries):
        return 0
    if not kept:
        return -to_billionths(owed)
    try:
        (without,) = owed_from_scratch(version, [(account, version.parameters.silo_of(kept[0].row), kept)], terms)
    except Exception:
        # One portfolio that trips a bug in the method must not stop the others. Its loss then counts in full.
        return None
    return to_billionths(without.amount - owed) if without.margin.status == "complete" else None


def loss_beyond_saving(loss: int, savings: Callable[[], Sequence[int | None]]) -> int | None:
    """Returns the loss less the margin saved in all silos, or None if that is unknown. Only a positive one is ignored.

    With no loss, the savings are not worked out, and the answer is only an upper bound.
    """
    saved = savings() if loss > 0 else ()
    return None if None in saved else loss - max(0, sum(filter(None, saved)))
