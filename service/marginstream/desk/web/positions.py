"""Lists an account's positions in the form that a snapshot message gives them."""

from collections import Counter, defaultdict
from typing import get_args

from marginstream.analysis import Portfolio
from marginstream.desk.api.accounts import HeldPosition
from marginstream.messages import UNRESOLVED, AccountType, Identifier, Instrument, Position
from marginstream.methods import UNKNOWN, Kind, Version

# A position's own account type is stored as a quantity of one of these kinds, which is not a number of lots.
_ACCOUNT_TYPES = dict(zip((Kind.AS_MEMBER, Kind.AS_HEDGER, Kind.AS_SPECULATOR), get_args(AccountType), strict=True))


def held_positions(portfolio: Portfolio, version: Version | None) -> list[HeldPosition]:
    """Returns the positions in order of silo and contract, each under the identifier by which it was first sent."""
    quantities: defaultdict[Identifier, Counter[Kind]] = defaultdict(Counter)
    identifiers: dict[Identifier, Identifier] = {}
    for held in portfolio.positions:
        quantities[held.instrument][held.kind] += held.quantity
        identifiers.setdefault(held.instrument, held.identifiers[0] if held.identifiers else held.instrument)
    positions = []
    for instrument in sorted(quantities, key=lambda one: (one,) if isinstance(one, str) else one):
        lots = quantities[instrument]
        if any(quantity for kind, quantity in lots.items() if kind not in _ACCOUNT_TYPES):
            description = None if isinstance(instrument, str) else instrument.description()
            positions.append(
                HeldPosition(_silo(instrument, version), _position(identifiers[instrument], lots), description)
            )
    return sorted(positions, key=lambda one: one.silo)


def _silo(instrument: Identifier, version: Version | None) -> str:
    row = version.parameters.find(instrument) if version else UNKNOWN
    return version.parameters.silos[version.parameters.silo_of(row)] if version and row >= 0 else UNRESOLVED


def _position(identifier: Identifier, lots: Counter[Kind]) -> Position:
    instrument: Instrument = identifier if isinstance(identifier, str) else identifier.description()
    return Position(
        instrument,
        net=lots[Kind.NET] if lots[Kind.NET] or not (lots[Kind.LONG] or lots[Kind.SHORT]) else None,
        long=lots[Kind.LONG] or None,
        short=lots[Kind.SHORT] or None,
        intra_long=lots[Kind.INTRA_LONG],
        intra_short=lots[Kind.INTRA_SHORT],
        inter_long=lots[Kind.INTER_LONG],
        inter_short=lots[Kind.INTER_SHORT],
        account_type=next((name for kind, name in _ACCOUNT_TYPES.items() if lots[kind] > 0), None),
    )
