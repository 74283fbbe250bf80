"""What the book records about an account's trades, snapshots, collateral and rejected changes.

These structs are written to the state topic as they are. A field may be added at the end, with a default, and may
never be changed or removed. `messages/times.py` explains times and stamps, and `positions.py` explains keys.
"""

from typing import Literal

from msgspec import Struct

from marginstream.messages import Amount
from marginstream.messages.times import Stamp


class Fill(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """One revision of a trade."""

    time: int
    key: int
    quantity: int
    nanoseconds: int = 0

    @property
    def stamp(self) -> Stamp:
        return self.time, self.nanoseconds


class RevisedTrade(Struct, frozen=True, array_like=True, gc=False):
    """A trade that has been corrected or busted, with every revision that has arrived."""

    fills: dict[int, Fill]
    # The trade is forgotten together with this segment of the trade log.
    segment: int
    # Revisions whose content is unknown, because they were rejected or came in two versions; each with its time.
    disputed: dict[int, int] | None = None

    def revision_at(self, cutoff: Stamp) -> int | None:
        """Returns the revision that a snapshot with this cut-off holds: the highest that is stamped no later."""
        for revision in sorted(self.fills, reverse=True):
            if self.fills[revision].stamp <= cutoff:
                return revision
        return None

    def moves_since(self, cutoff: Stamp) -> list[tuple[int, int]]:
        """Returns the (key, quantity) pairs that the trade adds to a snapshot with this cut-off."""
        if not self.fills or (latest := max(self.fills)) == (in_snapshot := self.revision_at(cutoff)):
            return []
        moves = [(self.fills[latest].key, self.fills[latest].quantity)]
        if in_snapshot is not None:
            moves.append((self.fills[in_snapshot].key, -self.fills[in_snapshot].quantity))
        return moves

    def is_orphan(self, cutoff: Stamp) -> bool:
        """Tells whether this cut-off's snapshot may hold a revision that we lack, so `moves_since` may be wrong."""
        if not self.fills or (0 in self.fills and not self.disputed):
            return False
        latest, in_snapshot = max(self.fills), self.revision_at(cutoff)
        if in_snapshot is None and 0 not in self.fills:
            return True
        disputed = (self.disputed or {}).items()
        return any((in_snapshot or 0) <= revision < latest and time <= cutoff[0] for revision, time in disputed)


class Rejection(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """A change that was refused. A change that replaces it needs this stamp or this revision, or a later one."""

    time: int
    revision: int
    reason: str
    nanoseconds: int = 0

    @property
    def stamp(self) -> Stamp:
        return self.time, self.nanoseconds


class PostedCollateral(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    time: int
    amount: Amount
    currency: str
    revision: int = 0
    nanoseconds: int = 0

    @property
    def rank(self) -> tuple[Stamp, int]:
        """Of two collateral messages, the one with the higher rank is in force."""
        return (self.time, self.nanoseconds), self.revision


class MissingTrades(Struct, frozen=True, array_like=True, gc=False):
    """The sum of the late trades in one position that the snapshot cannot hold, and the id of the first of them."""

    quantity: int
    trade_id: str


class Corrections(Struct, frozen=True, array_like=True, gc=False):
    """Where an account's recent snapshots differed from the book. Each dict is indexed by a position's key."""

    # The time of the last snapshot that changed the position.
    cutoffs: dict[int, int]
    # By how many lots the snapshots changed it, less the late trades that had arrived before the last of them. An
    # account's first snapshot adds nothing here, since what the account held before it is unknown.
    lots: dict[int, int] = {}
    # The sum of the late trades since the last snapshot, for the positions that are in `lots`.
    late: dict[int, int] = {}
    missing: dict[int, MissingTrades] = {}


ReasonCode = Literal[
    "no_parameters",
    "unpriced_instrument",
    "orphan_revision",
    "missing_trade",
    "rejected_change",
    "renamed",
    # Release 0.1.0 stored only the text.
    "unknown",
]


class Reason(Struct, frozen=True, array_like=True, gc=False):
    """One reason why an account is unresolved. Programs go by the code, and results carry the text."""

    code: ReasonCode
    text: str
