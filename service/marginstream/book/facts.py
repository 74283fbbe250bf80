"""What the book knows of trades, snapshots, rejections and collateral.

A `time` is in microseconds since 1970, to the nearest, and `nanoseconds` is what that rounding left out. Together they
are a `stamp`, in nanoseconds since 1970, by which changes are put in order.

These are written to the state topic as they are, so their fields may be added to at the end and never changed.
"""

from datetime import UTC, datetime, timedelta

from msgspec import Struct

from marginstream.messages import Amount

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME_MAX = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // timedelta(microseconds=1)


def microseconds(time: datetime) -> int:
    return round(time.timestamp() * 1e6)


def stamp_of(time: int, nanoseconds: int = 0) -> int:
    return time * 1000 + nanoseconds


def time_of(stamp: int) -> tuple[int, int]:
    """The `time` and the `nanoseconds` that give this stamp."""
    time = (stamp + 500) // 1000
    return time, stamp - time * 1000


def in_words(stamp: int) -> str:
    """In RFC 3339, with every digit that it has."""
    seconds, fraction = divmod(min(max(stamp, 0), stamp_of(_TIME_MAX)), 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}{f'.{fraction:09}'.rstrip('0').rstrip('.')}Z"


class Fill(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """One revision of a trade."""

    time: int
    key: int
    quantity: int
    nanoseconds: int = 0

    @property
    def stamp(self) -> int:
        return stamp_of(self.time, self.nanoseconds)


class Revised(Struct, frozen=True, array_like=True, gc=False):
    """Every revision of a trade that has more than its original. It is forgotten with the trade log's `segment`."""

    fills: dict[int, Fill]
    segment: int
    # Revisions that were rejected and have not come again, or that conflict, with their earliest times.
    disputed: dict[int, int] | None = None

    def in_force(self, stamp: int | None = None) -> Fill | None:
        """The highest revision, or the highest stamped no later than `stamp`."""
        revisions = [number for number, fill in self.fills.items() if stamp is None or fill.stamp <= stamp]
        return self.fills[max(revisions)] if revisions else None

    def since(self, cutoff: int) -> list[tuple[int, int]]:
        """The (key, quantity) that it adds to a snapshot with that stamp."""
        now, then = self.in_force(), self.in_force(cutoff)
        if now is None or now is then:
            return []
        return [(now.key, now.quantity), (then.key, -then.quantity)] if then else [(now.key, now.quantity)]

    def is_orphan(self, cutoff: int) -> bool:
        """Whether it is unknown what a snapshot with that stamp holds of it, so that its difference may be wrong."""
        then = max((number for number, fill in self.fills.items() if fill.stamp <= cutoff), default=-1)
        now = max(self.fills, default=-1)
        if then == -1 and now != -1 and 0 not in self.fills:
            return True
        last_time, _ = time_of(cutoff)
        return any(then <= number < now and time <= last_time for number, time in (self.disputed or {}).items())


class Rejection(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """A change that was refused. What makes up for it must have this stamp or this revision, or a later one."""

    time: int
    revision: int
    reason: str
    nanoseconds: int = 0

    @property
    def stamp(self) -> int:
        return stamp_of(self.time, self.nanoseconds)


class Posted(Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    time: int
    amount: Amount
    currency: str
    revision: int = 0
    nanoseconds: int = 0

    @property
    def stamp(self) -> int:
        return stamp_of(self.time, self.nanoseconds)


class Missing(Struct, frozen=True, array_like=True, gc=False):
    """The sum of the late trades in one position that the snapshot cannot hold, and the id of the first."""

    quantity: int
    trade_id: str


class Corrections(Struct, frozen=True, array_like=True, gc=False):
    """Where an account's recent snapshots differed from the book. All go by a position's key."""

    # The time of the last snapshot that changed the position.
    cutoffs: dict[int, int]
    # By how many lots they changed it, less the late trades that had come by the last of them. An account's first
    # snapshot has none, since what the account held before it is unknown.
    lots: dict[int, int] = {}
    # The sum of the late trades since then, in the positions that have `lots`.
    late: dict[int, int] = {}
    missing: dict[int, Missing] = {}
