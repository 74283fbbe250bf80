"""What the book holds for one account.

Times are microseconds since 1970. A position's key is its listing's number and its kind in one integer. The frozen
structs are written to the state topic as they are, so their fields may be added to at the end and never changed.
"""

from datetime import datetime
from decimal import Decimal

from msgspec import Struct

from marginstream.messages import AccountId, Amount
from marginstream.methods import DEFAULT_TERMS, NOT_KEPT, Kind, Terms

KIND_BITS = 4
KIND_MASK = (1 << KIND_BITS) - 1
NEVER = -(2**62)
# The generation of an account whose positions are not yet sorted into silos.
UNSORTED = -1


def microseconds(time: datetime) -> int:
    return round(time.timestamp() * 1e6)


def listings_held(positions: dict[int, int]) -> dict[int, None]:
    """The listings that have a quantity, in order; an account-type mark alone is no position."""
    return {key >> KIND_BITS: None for key in positions if key & KIND_MASK < Kind.AS_MEMBER}


class Fill(Struct, frozen=True, array_like=True, gc=False):
    """One revision of a trade."""

    time: int
    key: int
    quantity: int


class Revised(Struct, frozen=True, array_like=True, gc=False):
    """Every revision of a trade that has more than its original. It is forgotten with the trade log's `segment`."""

    fills: dict[int, Fill]
    segment: int
    # Revisions that were rejected and have not come again, or that conflict, with their earliest stamps.
    disputed: dict[int, int] | None = None

    def in_force(self, time: int | None = None) -> Fill | None:
        """The highest revision, or the highest stamped no later than `time`."""
        revisions = [number for number, fill in self.fills.items() if time is None or fill.time <= time]
        return self.fills[max(revisions)] if revisions else None

    def since(self, cutoff: int) -> list[tuple[int, int]]:
        """The (key, quantity) that it adds to a snapshot of that time."""
        now, then = self.in_force(), self.in_force(cutoff)
        if now is None or now is then:
            return []
        return [(now.key, now.quantity), (then.key, -then.quantity)] if then else [(now.key, now.quantity)]

    def is_orphan(self, cutoff: int) -> bool:
        """Whether it is unknown what a snapshot of that time holds of it, so that its difference may be wrong."""
        then = max((number for number, fill in self.fills.items() if fill.time <= cutoff), default=-1)
        now = max(self.fills, default=-1)
        if then == -1 and now != -1 and 0 not in self.fills:
            return True
        return any(then <= number < now and time <= cutoff for number, time in (self.disputed or {}).items())


class Rejection(Struct, frozen=True, array_like=True, gc=False):
    """A snapshot of `time` or later makes up for it, as does a valid trade of its id at `revision` or higher."""

    time: int
    revision: int
    reason: str


class Posted(Struct, frozen=True, array_like=True, gc=False):
    time: int
    amount: Amount
    currency: str


class Due(Struct, gc=False):
    """What a holding adds to its account's total."""

    amount: Amount | None
    currency: str
    complete: bool


class Holding(Struct, gc=False):
    """An account's positions in one silo. It lasts until a final result of 0 has been given for it."""

    silo: str
    positions: dict[int, int]
    slot: int = NOT_KEPT
    # With a slot: the quantities that it last saw, of the keys that have changed since.
    before: dict[int, int] | None = None
    # Set while a result is owed.
    cause: str | None = None
    change_id: str | None = None
    # Whether its last result was.
    failed: bool = False
    # Under the set in force, once they have been needed.
    multiplier: Decimal | None = None
    due: Due | None = None


class Account(Struct, gc=False):
    """Nothing here points back at its owner: the collector does not look at these objects, so a cycle would leak."""

    number: int
    id: AccountId
    key: bytes
    # By silo; unpriced positions are under UNRESOLVED.
    holdings: dict[str, Holding]
    # Which of its house's parameter sets the positions are sorted by.
    generation: int = UNSORTED
    entry_count: int = 0
    # How many instruments those entries are in, if that has been counted since one was last opened or closed.
    instrument_count: int | None = None
    cutoff: int = NEVER
    snapshot_revision: int = 0
    terms: Terms = DEFAULT_TERMS
    collateral: Posted | None = None
    # The thresholds whose last alert was `up`.
    raised: tuple[Decimal, ...] = ()
    revised: dict[str, Revised] | None = None
    orphans: dict[str, None] | None = None
    rejections: dict[str, Rejection] | None = None
    # Why its last results said that it is unresolved.
    reason: str | None = None
    # Of its last change.
    offset: int | None = None

    def positions(self) -> dict[int, int]:
        positions: dict[int, int] = {}
        for holding in self.holdings.values():
            positions |= holding.positions
        return positions
