"""Deals the state of some partitions out to another number of them, with all that each account holds and remembers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import TypeVar

import msgspec
from msgspec.structs import astuple, replace

from marginstream.book.facts import Corrections, Fill, Revised
from marginstream.book.listings import Listing
from marginstream.book.nanoseconds import nanoseconds_at, set_nanoseconds
from marginstream.book.store.layout import KIND_BITS, KIND_MASK, NEVER, NONE
from marginstream.book.store.trades import HEADER, HEADER_BYTES, SEGMENT_BITS
from marginstream.book.trade_log import SEGMENT_BYTES
from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.kafka.partitioner import partition_of
from marginstream.messages import AccountId, Contract, Identifier
from marginstream.state.framing import Framing, Record
from marginstream.state.image import Image
from marginstream.state.lost_changes import latest_lost_change, partitions_in_doubt
from marginstream.state.records import (
    ACCOUNT,
    JOURNAL,
    LISTINGS,
    TRADES,
    AccountRecord,
    Checkpoint,
    Journal,
    ListingsRecord,
    TradesRecord,
    Used,
)

T = TypeVar("T")

_encode = msgspec.msgpack.Encoder().encode
# Old segments that were opened in one hour may share a new one, which is forgotten when the last of them would be.
_HOUR = 3600 * 10**6


class Share:
    """The state of one new partition: `opening`, then `records`, then `closing`.

    From the first until the last is written the state is not whole, so a worker that starts too early stops.
    """

    def __init__(self, partition_count: int, listings: list[ListingsRecord], checkpoint: Checkpoint) -> None:
        self.accounts: list[AccountRecord] = []
        self.segments = [TradesRecord(0, NEVER, 0, bytearray())]
        self._newest: dict[int, int] = {}
        self._listings = listings
        self.checkpoint = checkpoint
        self._framing = Framing(partition_count)

    def reach(self, opened: int) -> None:
        """The trades that follow arrived at about this time, which is no earlier than the last."""
        if self.segments[-1].data and self.segments[-1].opened // _HOUR != opened // _HOUR:
            self._start_segment()
        self.segments[-1].opened = opened

    def remember(self, hashed: int, number: int, fill: Fill, trade_id: bytearray) -> None:
        previous = self._newest.get(number, NONE)
        entry = HEADER.pack(hashed, number, fill.key, fill.time, fill.quantity, previous, len(trade_id))
        if len(self.segments[-1].data) + HEADER_BYTES + len(trade_id) > SEGMENT_BYTES:
            self._start_segment()
        segment = self.segments[-1]
        self._newest[number] = segment.segment << SEGMENT_BITS | len(segment.data)
        if fill.nanoseconds:
            set_nanoseconds(segment.nanoseconds, len(segment.data), fill.nanoseconds)
        segment.data += entry + trade_id

    def opening(self) -> Iterator[Record]:
        return self._journal(Checkpoint(sequence=1, account_count=-1), [])

    def records(self) -> Iterator[Record]:
        for key, record in chain(
            ((LISTINGS + one.house.encode(), one) for one in self._listings),
            ((b"%b%d" % (ACCOUNT, one.head.number), one) for one in self.accounts),
            ((b"%b%d" % (TRADES, one.segment), one) for one in self.segments),
        ):
            yield from self._framing.split(key, _encode(record), 1)

    def closing(self) -> Iterator[Record]:
        last = self.segments[-1]
        checkpoint = replace(
            self.checkpoint,
            account_count=len(self.accounts),
            last_segment=last.segment,
            listing_counts={one.house: len(one.listings) for one in self._listings},
        )
        # This adds no trade, and spares the first fold from writing the earlier segments again.
        return self._journal(checkpoint, [TradesRecord(last.segment, last.opened, len(last.data), bytearray())])

    def _journal(self, checkpoint: Checkpoint, trades: list[TradesRecord]) -> Iterator[Record]:
        return self._framing.split(JOURNAL + b"1", _encode(Journal(checkpoint, [], [], [], {}, [], trades)), 1)

    def _start_segment(self) -> None:
        self.segments.append(TradesRecord(len(self.segments), self.segments[-1].opened, 0, bytearray()))


class _SharedListings:
    """One house's listings from every old partition, each contract once."""

    def __init__(self, house: str) -> None:
        self.record = ListingsRecord(house, {})
        self._found: dict[tuple[Contract | None, Identifier | None], tuple[int, Listing]] = {}

    def add(self, listings: Mapping[int, Listing]) -> dict[int, int]:
        """Returns their new numbers."""
        numbers = {}
        for old, listing in listings.items():
            while listing.merged_into is not None:
                listing = listings[listing.merged_into]
            identity = (listing.contract, None if listing.contract else listing.spellings[0])
            number, shared = self._found.setdefault(identity, (len(self._found), Listing([], listing.contract)))
            shared.spellings += [spelling for spelling in listing.spellings if spelling not in shared.spellings]
            self.record.listings[number] = shared
            numbers[old] = number
        return numbers


# An account's new partition, its number there, and the new numbers of its old partition's listings.
_Place = tuple[Share, int, dict[int, int]]


def regroup(images: Sequence[Image], partition_count: int, event_offsets: Mapping[int, int]) -> list[Share]:
    """Uses the images up. `event_offsets` gives each parameter event's offset in the new topic by that in the old."""
    for image in images:
        image.check_whole()
    houses = {name: _SharedListings(name) for image in images for name in image.listings}
    checkpoint = _checkpoint([image.checkpoint for image in images], event_offsets)
    checkpoint.lost_change = lost = latest_lost_change(image.checkpoint for image in images)
    checkpoint.snapshots_from = min((one.checkpoint.snapshots_from for one in images if one.accounts), default=NEVER)
    if lost and any(image.accounts for image in images):
        in_doubt = partitions_in_doubt([image.checkpoint for image in images], lost)
        if not any(images[number].accounts for number in in_doubt):
            checkpoint.snapshots_from = max(checkpoint.snapshots_from, lost.arrival)
    listings = [house.record for house in houses.values()]
    shares = [Share(partition_count, listings, checkpoint) for _ in range(partition_count)]
    places: list[dict[int, _Place]] = []
    for image in images:
        numbers = {name: houses[name].add(entries) for name, entries in image.listings.items()}
        places.append({})
        for old, account in image.accounts.items():
            name = AccountId._make(account.head.id)
            share = shares[partition_of(name.key(), partition_count)]
            places[-1][old] = (share, len(share.accounts), numbers.get(name.house, {}))
            share.accounts.append(account)
    segments = _deal_trades(images, places, shares)
    for source, image in enumerate(images):
        for old, account in image.accounts.items():
            share, account.head.number, listing_numbers = places[source][old]
            _renumber(account, listing_numbers, segments[source, share])
    return shares


def _checkpoint(olds: list[Checkpoint], event_offsets: Mapping[int, int]) -> Checkpoint:
    """Re-margining is due, so that every account's results appear on the new topic."""
    used = {}
    for house, one in sorted((pair for old in olds for pair in old.used.items()), key=lambda pair: pair[1].offset or 0):
        if one.offset is None or one.offset not in event_offsets:
            raise FatalError(f"the parameter event that {house}'s accounts last used has been deleted. {START_AGAIN}")
        skipped = tuple(event_offsets[offset] for offset in one.skipped if offset in event_offsets)
        used[house] = Used(one.version, event_offsets[one.offset], remargining=True, skipped=skipped)
    rejected = tuple(event_offsets[offset] for offset in olds[0].rejected_events if offset in event_offsets)
    return Checkpoint(sequence=1, clock=max(old.clock for old in olds), used=used, rejected_events=rejected)


def _deal_trades(
    images: Sequence[Image], places: list[dict[int, _Place]], shares: list[Share]
) -> dict[tuple[int, Share], dict[int, int]]:
    """Returns, for each old and new partition, the new segment in which each old one ends."""
    ends: dict[tuple[int, Share], dict[int, int]] = {(n, share): {} for n in range(len(images)) for share in shares}
    by_arrival = sorted(
        (image.segments[number].opened, source, number)
        for source, image in enumerate(images)
        if image.checkpoint.sequence
        for number in range(image.checkpoint.first_segment, image.checkpoint.last_segment + 1)
    )
    for opened, source, segment in by_arrival:
        for share in shares:
            share.reach(opened)
        trades = images[source].segments.pop(segment)
        data, at = trades.data, 0
        while at < len(data):
            hashed, owner, key, time, quantity, _, length = HEADER.unpack_from(data, at)
            share, number, listings = places[source][owner]
            fill = Fill(time, _new_key(key, listings), quantity, nanoseconds_at(trades.nanoseconds, at))
            at += HEADER_BYTES + length
            share.remember(hashed, number, fill, data[at - length : at])
        for share in shares:
            ends[source, share][segment] = share.segments[-1].segment
    return ends


def _renumber(account: AccountRecord, listings: dict[int, int], segments: dict[int, int]) -> None:
    positions: dict[int, int] = {}
    for old, quantity in account.positions.items():
        key = _new_key(old, listings)
        positions[key] = positions.get(key, 0) + quantity
    account.positions = {key: quantity for key, quantity in positions.items() if quantity}
    if corrections := account.head.corrections:
        account.head.corrections = Corrections(*(_with_new_keys(one, listings) for one in astuple(corrections)))
    if account.revised:
        account.revised = {
            trade_id: Revised(
                {revision: replace(fill, key=_new_key(fill.key, listings)) for revision, fill in trade.fills.items()},
                segments[trade.segment],
                trade.disputed,
            )
            for trade_id, trade in account.revised.items()
        }


def _with_new_keys(by_key: dict[int, T], listings: dict[int, int]) -> dict[int, T]:
    """The key of a contract that has since been dropped is made negative, so that it stands for no other."""
    return {
        _new_key(key, listings) if key >> KIND_BITS in listings else min(key, ~key): value
        for key, value in by_key.items()
    }


def _new_key(key: int, listings: dict[int, int]) -> int:
    return listings[key >> KIND_BITS] << KIND_BITS | key & KIND_MASK
