"""Rebuilds one account from its partition's input, with the same book as a worker uses."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from msgspec.structs import replace

from marginstream.book import Book, Misrouted
from marginstream.book.positions import split_key
from marginstream.book.records import Fill, RevisedTrade
from marginstream.messages import UNRESOLVED, Instrument, MarginResult, Refusal, Snapshot, Trade, read_change
from marginstream.messages.limits import STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.results import DETAIL_FIELDS
from marginstream.messages.times import Stamp, microseconds
from marginstream.methods import Kind, Version

Effect = Literal["added", "taken back", "replaced"]


class Held(NamedTuple):
    silo: str
    instrument: Instrument
    quantities: dict[Kind, int]


class Counted(NamedTuple):
    """A revision of a trade that is not wholly in the snapshot."""

    offset: int
    trade: Trade
    effect: Effect


class Rebuild:
    """`version` is None for a result that was given before there were any parameters."""

    def __init__(self, published: MarginResult, version: Version | None, remember: timedelta) -> None:
        self.first_offset = 0
        # How many of the messages were about this account.
        self.message_count = 0
        # The snapshot in force and the refused messages, each with its offset.
        self.snapshot: tuple[int, Snapshot] | None = None
        self.refusals: list[tuple[int, Refusal]] = []
        self._published = published
        self._version = version
        name = published.account_id()
        key = name.key()
        self._book = Book(partition=published.partition, owns=key.__eq__, every_house=version, remember=remember)
        account = self._book.open(name)
        assert not isinstance(account, Misrouted)
        self.account = account
        self._house = self._book.house(name.house)
        # Each trade's offset and message, by id and revision. The book forgets trades, and never knows their offsets.
        self._trades: dict[str, dict[int, tuple[int, Trade]]] = {}
        self._stamps_by_offset: dict[int, Stamp] = {}
        self._first_arrival: int | None = None

    def take(self, payload: bytes, key: bytes | None, offset: int, arrival_ms: int) -> None:
        """Must be given every message of the partition, since each moves the clock by which trades are forgotten."""
        if self._first_arrival is None:
            self._first_arrival = arrival_ms * 1000
        account = self.account
        rank = account.cutoff, account.snapshot_revision
        outcome = self._book.take(payload, key, offset, arrival_ms)
        if account.offset != offset:
            return
        self.message_count += 1
        self._book.unsaved.clear()
        if isinstance(outcome, Refusal):
            self.refusals.append((offset, outcome))
            return
        change, stamp = read_change(payload)
        if isinstance(change, Trade):
            self._stamps_by_offset[offset] = stamp
            self._trades.setdefault(change.id, {}).setdefault(change.revision, (offset, change))
        elif isinstance(change, Snapshot) and rank != (account.cutoff, account.snapshot_revision):
            self.snapshot = offset, change

    def result(self) -> MarginResult:
        """Returns the result to compare with the published one. It may be called once, after the last message."""
        silo, account, version = self._published.silo, self.account, self._version
        self._house.assign_to_silos(account)
        if silo != UNRESOLVED and version is not None:
            self._house.mark_due(account, account.holding(silo) or self._house.open_holding(account, silo), "audit")
        for result in self._book.report(self._published.time).results:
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
        for holding in self.account.holdings:
            for key, quantity in self._house.columns.read(holding).items():
                number, kind = split_key(key)
                if number not in held:
                    held[number] = Held(holding.silo, self._house.instruments.first_identifier(number), {})
                held[number].quantities[kind] = quantity
        return list(held.values())

    def silo_of(self, instrument: Instrument) -> str:
        if self._version is None:
            return UNRESOLVED
        parameters = self._version.parameters
        row = parameters.find(instrument if isinstance(instrument, str) else instrument.contract())
        return parameters.silos[parameters.silo_of(row)] if row >= 0 else UNRESOLVED

    def trades(self) -> Iterator[list[Counted]]:
        """Yields the revisions of each trade that counts on top of the snapshot."""
        for revisions in self._trades.values():
            now, then = max(revisions), self._in_snapshot(revisions)
            if now != then:
                yield [
                    Counted(*revisions[n], "added" if n == now else "taken back" if n == then else "replaced")
                    for n in sorted(revisions)
                ]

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
        if self.account.cutoff[0] <= horizon:
            after = datetime.fromtimestamp(horizon / 1e6, UTC).isoformat(timespec="seconds")
            return f"{begins}, and holds no snapshot of this account that is stamped after {after}"
        for trade_id, revisions in self._trades.items():
            then = self._in_snapshot(revisions)
            if then is None:
                known = 0 in revisions
            else:
                known = then == max(revisions) or then + 1 in revisions
                known |= microseconds(revisions[then][1].time) > horizon
            if not known:
                return f"{begins}, and the revision of trade {trade_id!r} that the snapshot holds may lie before that"
        return None

    def _in_snapshot(self, revisions: dict[int, tuple[int, Trade]]) -> int | None:
        stamps = {number: self._stamps_by_offset[offset] for number, (offset, _) in revisions.items()}
        fills = {number: Fill(time, 0, 0, nanoseconds) for number, (time, nanoseconds) in stamps.items()}
        return RevisedTrade(fills, 0).revision_at(self.account.cutoff)
