"""An account's positions, as a snapshot would give them."""

from collections import Counter, defaultdict
from typing import get_args

from marginstream.analysis import Portfolio
from marginstream.desk.api.accounts import HeldPosition
from marginstream.messages import UNRESOLVED, AccountType, Identifier, Instrument, Position
from marginstream.methods import UNKNOWN, Kind, Version

_MARKS = dict(zip((Kind.AS_MEMBER, Kind.AS_HEDGER, Kind.AS_SPECULATOR), get_args(AccountType), strict=True))


def held_positions(portfolio: Portfolio, version: Version | None) -> list[HeldPosition]:
    """By silo and contract, each as it was first spelt."""
    quantities: defaultdict[Identifier, Counter[Kind]] = defaultdict(Counter)
    spellings: dict[Identifier, Identifier] = {}
    for held in portfolio.positions:
        quantities[held.instrument][held.kind] += held.quantity
        spellings.setdefault(held.instrument, held.spellings[0] if held.spellings else held.instrument)
    found = []
    for instrument in sorted(quantities, key=lambda one: (one,) if isinstance(one, str) else one):
        of = quantities[instrument]
        if any(quantity for kind, quantity in of.items() if kind not in _MARKS):
            description = None if isinstance(instrument, str) else instrument.description()
            found.append(HeldPosition(_silo(instrument, version), _position(spellings[instrument], of), description))
    return sorted(found, key=lambda one: one.silo)


def _silo(instrument: Identifier, version: Version | None) -> str:
    row = version.parameters.find(instrument) if version else UNKNOWN
    return version.parameters.silos[version.parameters.silo_of(row)] if version and row >= 0 else UNRESOLVED


def _position(spelling: Identifier, of: Counter[Kind]) -> Position:
    instrument: Instrument = spelling if isinstance(spelling, str) else spelling.description()
    return Position(
        instrument,
        net=of[Kind.NET] if of[Kind.NET] or not (of[Kind.LONG] or of[Kind.SHORT]) else None,
        long=of[Kind.LONG] or None,
        short=of[Kind.SHORT] or None,
        intra_long=of[Kind.INTRA_LONG],
        intra_short=of[Kind.INTRA_SHORT],
        inter_long=of[Kind.INTER_LONG],
        inter_short=of[Kind.INTER_SHORT],
        account_type=next((name for mark, name in _MARKS.items() if of[mark] > 0), None),
    )
