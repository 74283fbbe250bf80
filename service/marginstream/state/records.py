"""The state records of format 1, in MessagePack. Fields may be added at the end, with a default, and never changed.

Each transaction writes one Journal. A fold writes the records that the journals so far have touched, and then deletes
those journals. Every value is absolute, never a difference, so applying the records in the order of the topic gives
the book, whichever superseded ones compaction has already taken away.
A worker reads and writes Head and AccountRecord in kernels, which `book/store/packing.py` and `unpacking.py` hold.
"""

from decimal import Decimal
from typing import Generic, TypeVar

from msgspec import Raw, Struct, field

from marginstream.book.facts import Corrections, Posted, Rejection, Revised
from marginstream.book.listings import Listing
from marginstream.book.store.layout import NEVER
from marginstream.methods import Terms
from marginstream.parameters.checks.holds import FuturesMargins

FORMAT = 1

Heads = TypeVar("Heads")
Positions = TypeVar("Positions")

# A key is one of these letters and a number or a house.
JOURNAL = b"j"
ACCOUNT = b"a"
LISTINGS = b"l"
TRADES = b"t"
ONE_LOT = b"m"
# An idle partition's owner commits a tombstone with this key at this interval, to show the desk that the partition is
# being served. A tombstone adds nothing to the state, and compaction removes it.
HEARTBEAT = b"heartbeat"
HEARTBEAT_INTERVAL_S = 2


class Head(Struct, array_like=True, gc=False):
    """All of an account but its positions and trades."""

    number: int
    id: tuple[str, str, str, str]
    # Those whose last result was not a final 0.
    silos: tuple[str, ...]
    cutoff: int | None
    snapshot_revision: int
    terms: Terms | None
    collateral: Posted | None
    rejections: dict[str, Rejection] | None
    reason: str | None
    raised: tuple[Decimal, ...]
    # The silos whose last result failed.
    failed: tuple[str, ...] = ()
    cutoff_nanoseconds: int = 0
    corrections: Corrections | None = None


class AccountRecord(Struct, array_like=True, gc=False):
    head: Head
    positions: dict[int, int]
    forgotten: int | None = None
    revised: dict[str, Revised] | None = None


class ListingsRecord(Struct, array_like=True):
    """A house's listings; in a journal, those that changed, with None for one that was dropped."""

    house: str
    listings: dict[int, Listing | None]


class TradesRecord(Struct, array_like=True):
    """A segment of the trade log, from `start` on."""

    segment: int
    opened: int
    start: int
    data: bytearray
    # The column of `book/nanoseconds.py`, from the same entry on.
    nanoseconds: bytearray = field(default_factory=bytearray)


class OneLotRecord(Struct, array_like=True):
    """The margins of the set that a house uses, with which the next can be compared after this one's files are gone."""

    version: str
    futures: FuturesMargins


class Used(Struct, frozen=True, array_like=True):
    """The parameter event under which a partition margins one house's accounts."""

    version: str
    offset: int | None
    remargining: bool
    # The `calculation_digest` of the worker that wrote this. Blank if it recorded none.
    calculation: str = ""
    # The offsets of the latest earlier events that never came into force, so that to send one again is no rollback.
    skipped: tuple[int, ...] = ()


class TopicIds(Struct, frozen=True, array_like=True):
    """Kafka's ids of the topics that a checkpoint speaks of. A topic that is deleted and made again has another."""

    position_changes: str
    parameter_files: str
    results: str


class LostChange(Struct, frozen=True, order=True, array_like=True):
    """A position change that was rejected and named no account. `arrival` is in microseconds."""

    arrival: int
    partition: int
    offset: int


class Checkpoint(Struct, array_like=True):
    sequence: int = 0
    # The journals up to this one have been folded and deleted.
    folded: int = 0
    next_offset: int = 0
    last_offset: int | None = None
    account_count: int = 0
    clock: int = NEVER
    first_segment: int = 0
    last_segment: int = 0
    used: dict[str, Used] = {}
    # The offsets of the latest parameter events for which a reject has been sent.
    rejected_events: tuple[int, ...] = ()
    listing_counts: dict[str, int] = {}
    # None in state that release 0.1.0 wrote.
    topic_ids: TopicIds | None = None
    # The latest on this partition.
    lost_change: LostChange | None = None
    # At some moment, every account of the partition had a snapshot stamped at this time or later.
    snapshots_from: int = NEVER
    # False while an account may be stored under a name that `book/renaming.py` must migrate.
    names_migrated: bool = False
    # The partition had no account before this time.
    empty_until: int = NEVER


class JournalOf(Struct, Generic[Heads, Positions], array_like=True):
    checkpoint: Checkpoint
    listings: list[ListingsRecord]
    heads: Heads
    # Account number, key and quantity, one after another.
    positions: Positions
    forgotten: dict[int, int]
    revised: list[tuple[int, str, Revised | None]]
    trades: list[TradesRecord]


class Journal(JournalOf[list[Head], list[int]], array_like=True):
    pass


class RawJournal(JournalOf[Raw, Raw], array_like=True):
    """The same bytes, with the bulk left for kernels."""
