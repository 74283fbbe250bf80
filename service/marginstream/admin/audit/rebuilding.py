"""Rebuilds one account from its partition's input, with the same book as a worker uses."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Generic, Literal, NamedTuple, TypeVar

from msgspec.structs import replace

from marginstream.book import Book, Misrouted
from marginstream.book.positions import split_key
from marginstream.book.records import Fill, RevisedTrade
from marginstream.book.valuation.marks import Mark
from marginstream.messages import (
    UNRESOLVED,
    Call,
    Decision,
    Instrument,
    MarginResult,
    Refusal,
    Snapshot,
    Trade,
    Transfer,
    Valuation,
    read_change,
)
from marginstream.messages.limits import STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.results import DETAIL_FIELDS
from marginstream.messages.times import NO_STAMP, Stamp, microseconds
from marginstream.methods import Kind, Version

Published = MarginResult | Valuation | Call | Decision
Effect = Literal["added", "taken back", "replaced", "after the close"]
C = TypeVar("C", Trade, Transfer)
# The offset and the message of each revision of one trade or transfer, by its number.
Revised = dict[int, tuple[int, C]]


class Held(NamedTuple):
    silo: str
    instrument: Instrument
    quantities: dict[Kind, int]
    mark: Mark | None


class Counted(NamedTuple, Generic[C]):
    """A revision of a trade or a transfer that is not wholly in the snapshot."""

    offset: int
    change: C
    effect: Effect


class Rebuild:
    """`version` is None for a message that was published before there were any parameters."""

    def __init__(self, published: Published, version: Version | None, remember: timedelta) -> None:
        self.first_offset = 0
        # How many of the messages were about this account.
        self.message_count = 0
        # The snapshot in force and the refused messages, each with its offset.
        self.snapshot: tuple[int, Snapshot] | None = None
        self.refusals: list[tuple[int, Refusal]] = []
        # That snapshot's cut-off, and for a call the cut-off of its close.
        self.cutoff = NO_STAMP
        self.close_cutoff: Stamp | None = None
        self._published = published
        self._version = version
        name = published.account_id()
        key = name.key()
        self.book = Book(partition=published.partition, owns=key.__eq__, every_house=version, remember=remember)
        account = self.book.open(name)
        assert not isinstance(account, Misrouted)
        self.account = account
        self.house = self.book.house(name.house)
        # These are by id. The book forgets trades and transfers, and never knows their offsets.
        self._trades: dict[str, Revised[Trade]] = {}
        self._transfers: dict[str, Revised[Transfer]] = {}
        self._stamps_by_offset: dict[int, Stamp] = {}
        self._first_arrival: int | None = None

    def take(self, payload: bytes, key: bytes | None, offset: int, arrival_ms: int) -> None:
        """Must be given every message of the partition, since each moves the clock by which trades are forgotten."""
        if self._first_arrival is None:
            self._first_arrival = arrival_ms * 1000
        account = self.account
        rank = account.cutoff, account.snapshot_revision
        outcome = self.book.take(payload, key, offset, arrival_ms)
        if account.offset != offset:
            return
        self.message_count += 1
        self.book.unsaved.clear()
        if isinstance(outcome, Refusal):
            self.refusals.append((offset, outcome))
            return
        change, stamp = read_change(payload)
        self._stamps_by_offset[offset] = stamp
        if isinstance(change, Trade):
            self._trades.setdefault(change.id, {}).setdefault(change.revision, (offset, change))
        elif isinstance(change, Transfer):
            self._transfers.setdefault(change.id, {}).setdefault(change.revision, (offset, change))
        elif isinstance(change, Snapshot) and rank != (account.cutoff, account.snapshot_revision):
            self.snapshot, self.cutoff = (offset, change), account.cutoff

    def result(self) -> MarginResult:
        """Returns the result to compare with the published one. It may be called once, after the last message."""
        assert isinstance(self._published, MarginResult)
        silo, account, version = self._published.silo, self.account, self._version
        self.house.assign_to_silos(account)
        if silo != UNRESOLVED and version is not None:
            self.house.mark_due(account, account.holding(silo) or self.house.open_holding(account, silo), "audit")
        for result in self.book.report(self._published.time).results:
            if result.silo == silo:
                return result
        # An account that is resolved gets no UNRESOLVED result unless it has had one before.
        nothing = dict.fromkeys((*DETAIL_FIELDS.values(), "reason", "house_requirement", "unpriced", "unpriced_count"))
        return replace(
            self._published,
            status="complete",
            requirement=0,
            parameters=version.name if version else None,
            business_date=version.parameters.business_date if version else None,
            currency=version.parameters.flat(account.terms).currency if version else None,
            **nothing,
        )

    def positions(self) -> list[Held]:
        """Returns the account's positions in every silo."""
        held: dict[int, Held] = {}
        instruments = self.house.instruments
        for key, quantity in self._held().items():
            number, kind = split_key(key)
            if quantity and number not in held:
                silo = instruments.silos[number] or UNRESOLVED
                held[number] = Held(silo, instruments.first_identifier(number), {}, self.house.marked.mark(number))
            if quantity:
                held[number].quantities[kind] = quantity
        return list(held.values())

    def silo_of(self, instrument: Instrument) -> str:
        if self._version is None:
            return UNRESOLVED
        parameters = self._version.parameters
        row = parameters.find(instrument if isinstance(instrument, str) else instrument.contract())
        return parameters.silos[parameters.silo_of(row)] if row >= 0 else UNRESOLVED

    def trades(self) -> Iterator[list[Counted[Trade]]]:
        """Yields the revisions of each trade that counts on top of the snapshot, or was made after a call's close."""
        return filter(None, map(self._counted, self._trades.values()))

    def transfers(self) -> Iterator[list[Counted[Transfer]]]:
        return filter(None, map(self._counted, self._transfers.values()))

    def gap(self) -> str | None:
        """Says why messages that retention has deleted may matter. It returns None if there are none, or they cannot.

        A deleted change arrived no later than the first that is kept, so it is stamped no later than `horizon`. A
        snapshot that is stamped later holds it, or outranks it, and repairs it if it was rejected.
        """
        if not self.first_offset:
            return None
        begins = f"the log no longer reaches back far enough: it begins at offset {self.first_offset}"
        if self._first_arrival is None:
            return begins
        horizon = self._first_arrival + STAMP_AHEAD_MICROSECONDS_MAX
        after = datetime.fromtimestamp(horizon / 1e6, UTC).isoformat(timespec="seconds")
        if self.account.cutoff[0] <= horizon:
            return f"{begins}, and holds no snapshot of this account that is stamped after {after}"
        if self.close_cutoff is not None and self.close_cutoff[0] <= horizon:
            return f"{begins}, and may lack changes from between the close and {after}"
        unknown = [f"trade {name!r}" for name, one in self._trades.items() if not self._is_known(one, horizon)]
        if not isinstance(self._published, MarginResult):
            transfers = self._transfers.items()
            unknown += [f"transfer {name!r}" for name, one in transfers if not self._is_known(one, horizon)]
        if unknown:
            return f"{begins}, and the revision of {unknown[0]} that the snapshot holds may lie before that"
        return None

    def _held(self) -> dict[int, int]:
        return self.house.positions(self.account)

    def _counted(self, revisions: Revised[C]) -> list[Counted[C]]:
        now, then = max(revisions), self._in_snapshot(revisions, self.cutoff)
        effects: dict[int | None, Effect] = {then: "taken back", now: "added"}
        if self.close_cutoff is not None and self._in_snapshot(revisions, self.close_cutoff) is None:
            effects = {now: "after the close"}
        elif now == then:
            return []
        return [Counted(*revisions[number], effects.get(number, "replaced")) for number in sorted(revisions)]

    def _is_known(self, revisions: Revised[C], horizon: int) -> bool:
        """Tells whether the log shows which revision the snapshot holds."""
        if (then := self._in_snapshot(revisions, self.account.cutoff)) is None:
            return 0 in revisions
        return then == max(revisions) or then + 1 in revisions or microseconds(revisions[then][1].time) > horizon

    def _in_snapshot(self, revisions: Revised[C], cutoff: Stamp) -> int | None:
        stamps = {number: self._stamps_by_offset[offset] for number, (offset, _) in revisions.items()}
        fills = {number: Fill(time, 0, 0, nanoseconds) for number, (time, nanoseconds) in stamps.items()}
        return RevisedTrade(fills, 0).revision_at(cutoff)
