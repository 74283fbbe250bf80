"""Spreads the state of the old partitions over the new ones, with all that each account holds and remembers."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, product
from typing import TypeVar

import msgspec
from msgspec.structs import astuple, replace

from marginstream.admin.repartition.closings import common_closings, move_calls, unreached_accounts
from marginstream.admin.repartition.orders import has_had_orders, move_orders
from marginstream.book.deduplication.segments import Segment
from marginstream.book.instruments import InstrumentRecord
from marginstream.book.positions import KIND_BITS, KIND_MASK, key_of
from marginstream.book.records import Corrections, Fill, HouseHistory, RevisedTrade
from marginstream.book.valuation.funds import Funds
from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.kafka.partitioner import partition_of
from marginstream.messages import AccountId, Contract, Identifier
from marginstream.messages.times import NEVER
from marginstream.state.checkpoints import trades_record
from marginstream.state.framing import Framing, Record
from marginstream.state.funds import funds_of, funds_record
from marginstream.state.lost_changes import latest_lost_change, partitions_in_doubt
from marginstream.state.reader import StateReader
from marginstream.state.records import (
    ACCOUNT,
    CHANGELOG,
    FORMAT,
    INSTRUMENTS,
    TRADES,
    AccountRecord,
    ChangelogEntry,
    InstrumentsRecord,
    StateSummary,
    Used,
)
from marginstream.state.restoring import histories_of

T = TypeVar("T")

_encode = msgspec.msgpack.Encoder().encode
# Old segments that were opened in one hour may share a new one, which is forgotten when the last of them would be.
_HOUR = 3600 * 10**6


class NewPartition:
    """The state of one new partition: `opening`, then `records`, then `closing`.

    From the first until the last is written the state is not whole, so a worker that starts too early stops.
    """

    def __init__(self, partition_count: int, instruments: list[InstrumentsRecord], summary: StateSummary) -> None:
        self.accounts: list[AccountRecord] = []
        self.segments = [Segment(0, NEVER)]
        self._newest: dict[int, int] = {}
        self._instruments = instruments
        self.summary = summary
        self._framing = Framing(partition_count)
        # By clearing house: how many accounts there are, and the place of the first that its close is still to value.
        self._account_counts: Counter[str] = Counter()
        self._next_accounts: dict[str, int] = {}

    def add(self, account: AccountRecord, *, is_unreached: bool) -> int:
        """Returns the account's number. Those that a close has not reached must be added after all the others."""
        house = account.header.id[0]
        if is_unreached:
            self._next_accounts.setdefault(house, self._account_counts[house])
        is_marked = account.funds is not None and account.funds.opening != "none"
        if is_marked or has_had_orders(account.orders) or account.header.is_closed:
            self._framing.format = FORMAT
        self._account_counts[house] += 1
        self.accounts.append(account)
        return len(self.accounts) - 1

    def reach(self, opened: int) -> None:
        """Says that the trades that follow arrived at about this time, which is no earlier than the last one given."""
        if self.segments[-1].data and self.segments[-1].opened // _HOUR != opened // _HOUR:
            self._start_segment()
        self.segments[-1].opened = opened

    def remember(self, hashed: int, number: int, fill: Fill, trade_id: bytearray) -> None:
        previous = self._newest.get(number, -1)
        while (pointer := self.segments[-1].append(hashed, number, bytes(trade_id), fill, previous)) is None:
            self._start_segment()
        self._newest[number] = pointer

    def opening(self) -> Iterator[Record]:
        return self._changelog_entry(StateSummary(sequence=1, account_count=-1))

    def records(self) -> Iterator[Record]:
        for key, record in chain(
            ((INSTRUMENTS + one.house.encode(), one) for one in self._instruments),
            ((b"%b%d" % (ACCOUNT, one.header.number), one) for one in self.accounts),
            ((b"%b%d" % (TRADES, one.number), trades_record(one)) for one in self.segments),
        ):
            yield from self._framing.split(key, _encode(record), 1)

    def closing(self) -> Iterator[Record]:
        summary = replace(
            self.summary,
            account_count=len(self.accounts),
            last_segment=self.segments[-1].number,
            instrument_counts={one.house: len(one.instruments) for one in self._instruments},
            closings={
                house: replace(closing, next_account=self._next_accounts.get(house))
                for house, closing in self.summary.closings.items()
            },
        )
        return self._changelog_entry(summary)

    def _changelog_entry(self, summary: StateSummary) -> Iterator[Record]:
        return self._framing.split(CHANGELOG + b"1", _encode(ChangelogEntry(summary, [], [], [], {}, [], [])), 1)

    def _start_segment(self) -> None:
        self.segments.append(Segment(len(self.segments), self.segments[-1].opened))


class _MergedInstruments:
    """One clearing house's instruments from every old partition, with each contract once."""

    def __init__(self, house: str) -> None:
        self.record = InstrumentsRecord(house, {})
        self._found: dict[tuple[Contract | None, Identifier | None], tuple[int, InstrumentRecord]] = {}

    def add(self, instruments: Mapping[int, InstrumentRecord]) -> dict[int, int]:
        """Adds one old partition's instruments, and returns their new numbers by their old ones."""
        numbers = {}
        for old, instrument in instruments.items():
            while instrument.merged_into is not None:
                instrument = instruments[instrument.merged_into]
            identity = (instrument.contract, None if instrument.contract else instrument.identifiers[0])
            number, shared = self._found.setdefault(
                identity, (len(self._found), InstrumentRecord([], instrument.contract))
            )
            shared.identifiers += [
                identifier for identifier in instrument.identifiers if identifier not in shared.identifiers
            ]
            shared.pricing = shared.pricing or instruments[old].pricing or instrument.pricing
            shared.settlement = shared.settlement or instrument.settlement
            self.record.instruments[number] = shared
            numbers[old] = number
        return numbers


# An account's new partition, its number there, and the new numbers of its old partition's instruments.
_Place = tuple[NewPartition, int, dict[int, int]]


def redistribute(
    sources: Sequence[StateReader], partition_count: int, event_offsets: Mapping[int, int]
) -> list[NewPartition]:
    """Empties `sources`. `event_offsets` gives each parameter event's offset in the new topic by that in the old."""
    for state in sources:
        state.check_whole()
    houses = {name: _MergedInstruments(name) for state in sources for name in state.instruments}
    summary = _first_summary([state.summary for state in sources], event_offsets)
    for house, history in (pair for state in sources for pair in histories_of(state).items()):
        summary.histories[house] = history.merged(summary.histories.get(house, HouseHistory()))
    summary.lost_change = lost = latest_lost_change(state.summary for state in sources)
    summary.snapshots_from = min((one.summary.snapshots_from for one in sources if one.accounts), default=NEVER)
    if lost and any(state.accounts for state in sources):
        in_doubt = partitions_in_doubt([state.summary for state in sources], lost)
        if not any(sources[number].accounts for number in in_doubt):
            summary.snapshots_from = max(summary.snapshots_from, lost.arrival)
    instruments = [house.record for house in houses.values()]
    partitions = [NewPartition(partition_count, instruments, summary) for _ in range(partition_count)]
    numbers = [{name: houses[name].add(entries) for name, entries in state.instruments.items()} for state in sources]
    unreached = [unreached_accounts(state, summary.closings) for state in sources]
    places: list[dict[int, _Place]] = [{} for _ in sources]
    for is_unreached, (source, state) in product((False, True), enumerate(sources)):
        for old, account in state.accounts.items():
            if (old in unreached[source]) != is_unreached:
                continue
            if not state.summary.keeps_funds:
                # An older release has had the partition since, and has booked trades without their prices.
                account.funds = account.orders = account.header.breaks = None
            if account.header.calls:
                move_calls(account.header.calls, event_offsets)
            name = AccountId._make(account.header.id)
            partition = partitions[partition_of(name.key(), partition_count)]
            number = partition.add(account, is_unreached=is_unreached)
            places[source][old] = (partition, number, numbers[source].get(name.house, {}))
    segments = _move_trades(sources, places, partitions)
    for source, state in enumerate(sources):
        for old, account in state.accounts.items():
            partition, account.header.number, instrument_numbers = places[source][old]
            _renumber(account, instrument_numbers, segments[source, partition])
            if account.orders:
                move_orders(account.orders, partial(_new_key, instruments=instrument_numbers), event_offsets)
    return partitions


def _first_summary(olds: list[StateSummary], event_offsets: Mapping[int, int]) -> StateSummary:
    """Makes re-margining due, so that every account's results appear on the new topic."""
    used = {}
    for house, one in sorted((pair for old in olds for pair in old.used.items()), key=lambda pair: pair[1].offset or 0):
        if one.offset is None or one.offset not in event_offsets:
            raise FatalError(f"the parameter event that {house}'s accounts last used has been deleted. {START_AGAIN}")
        skipped = tuple(event_offsets[offset] for offset in one.skipped if offset in event_offsets)
        used[house] = Used(one.version, event_offsets[one.offset], remargining=True, skipped=skipped)
    rejected = tuple(event_offsets[offset] for offset in olds[0].rejected_events if offset in event_offsets)
    clock, closings = max(old.clock for old in olds), common_closings(olds, event_offsets)
    return StateSummary(1, clock=clock, used=used, rejected_events=rejected, keeps_funds=True, closings=closings)


def _move_trades(
    sources: Sequence[StateReader], places: list[dict[int, _Place]], partitions: list[NewPartition]
) -> dict[tuple[int, NewPartition], dict[int, int]]:
    """Returns, for each old and new partition, the new segment in which each old one ends."""
    ends: dict[tuple[int, NewPartition], dict[int, int]] = {
        (n, partition): {} for n in range(len(sources)) for partition in partitions
    }
    by_arrival = sorted(
        (state.segments[number].opened, source, number)
        for source, state in enumerate(sources)
        if state.summary.sequence
        for number in range(state.summary.first_segment, state.summary.last_segment + 1)
    )
    for opened, source, segment in by_arrival:
        for partition in partitions:
            partition.reach(opened)
        for hashed, owner, trade_id, fill in sources[source].segments.pop(segment).trades():
            partition, number, instruments = places[source][owner]
            partition.remember(hashed, number, replace(fill, key=_new_key(fill.key, instruments)), trade_id)
        for partition in partitions:
            ends[source, partition][segment] = partition.segments[-1].number
    return ends


def _renumber(account: AccountRecord, instruments: dict[int, int], segments: dict[int, int]) -> None:
    positions: dict[int, int] = {}
    for old, quantity in account.positions.items():
        key = _new_key(old, instruments)
        positions[key] = positions.get(key, 0) + quantity
    account.positions = {key: quantity for key, quantity in positions.items() if quantity}
    if corrections := account.header.corrections:
        account.header.corrections = Corrections(*(_with_new_keys(one, instruments) for one in astuple(corrections)))
    if breaks := account.header.breaks:
        account.header.breaks = replace(breaks, lots=_with_new_keys(breaks.lots, instruments))
    if account.funds and account.funds.gaps:
        account.funds = funds_record(_with_new_numbers(funds_of(account.funds), instruments))
    if account.revised:
        account.revised = {
            trade_id: RevisedTrade(
                {
                    revision: replace(fill, key=_new_key(fill.key, instruments))
                    for revision, fill in trade.fills.items()
                },
                segments[trade.segment],
                trade.disputed,
            )
            for trade_id, trade in account.revised.items()
        }


def _with_new_numbers(funds: Funds | None, instruments: dict[int, int]) -> Funds | None:
    if funds is not None and funds.gaps is not None:
        unbooked, funds.gaps.unbooked = funds.gaps.unbooked, {}
        for old, one in unbooked.items():
            funds.leave_unbooked(instruments[old], one)
    return funds


def _with_new_keys(by_key: dict[int, T], instruments: dict[int, int]) -> dict[int, T]:
    """The key of a contract that has since been dropped is made negative, so that it stands for no other."""
    return {
        _new_key(key, instruments) if key >> KIND_BITS in instruments else min(key, ~key): value
        for key, value in by_key.items()
    }


def _new_key(key: int, instruments: dict[int, int]) -> int:
    return key_of(instruments[key >> KIND_BITS], key & KIND_MASK)
