"""Follows the price topic, and keeps each clearing house's marks under its parameter set in force."""

import asyncio
from collections import OrderedDict
from contextlib import suppress
from datetime import UTC, datetime

from marginstream.book.valuation.marks import Marks, UnlistedInstrument
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.follower import Follower
from marginstream.messages import Instrument, Price, Refusal, decode_price
from marginstream.messages.times import datetime_of
from marginstream.methods import Version
from marginstream.native.packed import OFFSET, Packed
from marginstream.parameters.checks.freshness import prices_stale_at
from marginstream.worker.clearing_house_feed import InForce
from marginstream.worker.feed_rejects import FeedRejects
from marginstream.worker.parameter_feed import ParameterFeed

STALENESS_INTERVAL_S = 0.1
UNLISTED_KEPT = 100_000


class PriceFeed:
    """All the books of a process share its marks. It changes them only on the event loop, and with `lock` held."""

    def __init__(self, cluster: Cluster, parameters: ParameterFeed, lock: asyncio.Lock | None = None) -> None:
        self.follower = Follower(cluster, cluster.prices, self._take_all)
        self.rejects = FeedRejects(cluster.prices)
        # By clearing house. To value accounts, ask `marks_under`, since these may still be under an earlier set.
        self.marks: dict[str, Marks] = {}
        # These leave out what was already in the topic when it was first read.
        self.taken_count = self.rejected_count = 0
        self._parameters = parameters
        self._lock = lock or asyncio.Lock()
        self._offset: int | None = None
        self._change: asyncio.Future[None] | None = None
        # The last two quotes, with their arrivals, of each contract that no set in force has. The next set may.
        self._unlisted: OrderedDict[tuple[str, Instrument], list[tuple[Price, int]]] = OrderedDict()

    @property
    def is_started(self) -> bool:
        """Whether accounts may be valued: the topic has been read to its end, or is known to be unreadable."""
        return self.follower.is_started

    def next_change(self) -> asyncio.Future[None]:
        """Returns a future that is done once a mark or its staleness changes. It is shared, so never cancel it."""
        if self._change is None:
            self._change = asyncio.get_running_loop().create_future()
        return self._change

    def marks_under(self, house: str, version: Version) -> Marks:
        """Returns the marks under the clearing house's version in force. The caller must hold the lock."""
        earlier = self.marks.get(house)
        if earlier is not None and earlier.version is version:
            return earlier
        marks = self.marks[house] = Marks(version) if earlier is None else earlier.under(version)
        for key in [key for key in self._unlisted if key[0] == house]:
            for price, arrival in self._unlisted[key]:
                with suppress(Refusal):
                    marks.take(price, arrival)
                    self._unlisted.pop(key, None)
        marks.offset, marks.is_stale = self._offset, self._is_stale(house, marks)
        return marks

    async def run(self) -> None:
        while not self._parameters.is_started:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.follower.run())
            while True:
                await asyncio.sleep(STALENESS_INTERVAL_S)
                if any(marks.is_stale != self._is_stale(house, marks) for house, marks in self.marks.items()):
                    async with self._lock:
                        self.update_staleness()

    def update_staleness(self) -> None:
        """The caller must hold the lock."""
        for house, marks in self.marks.items():
            if marks.is_stale != self._is_stale(house, marks):
                marks.is_stale = not marks.is_stale
                self._announce_change()

    def _is_stale(self, house: str, marks: Marks) -> bool:
        follower = self.follower
        has_never_had_topic = follower.is_absent and follower.topic_id is None
        if not follower.is_current and not has_never_had_topic:
            # The topic may hold any prices, so at no hour may an alert be cleared without them.
            return True
        last_price = None if marks.latest_time is None else datetime_of(marks.latest_time)
        return datetime.now(UTC) > prices_stale_at(house, marks.version, last_price)

    async def _take_all(self, records: Packed) -> None:
        async with self._lock:
            in_force = self._parameters.in_force
            marks = {house: self.marks_under(house, one.version) for house, one in in_force.items()}
            sequences = [one.sequence for one in marks.values()]
            rejected = 0
            for _, value, offset, arrival_ms in records.tuples():
                # A record with no value asks compaction to remove its key.
                if value is not None and (refusal := self._take(value, arrival_ms * 1000, marks, in_force)):
                    rejected += 1
                    self.rejects.add(self.follower.topic_id, refusal, value, offset, arrival_ms)
            self._offset = int(records.table[-1, OFFSET])
            for one in marks.values():
                one.offset = self._offset
            if self.follower.has_reached_end:
                self.taken_count += len(records) - rejected
                self.rejected_count += rejected
            if any(one.is_stale for one in marks.values()):
                self.update_staleness()
            if sequences != [one.sequence for one in marks.values()]:
                self._announce_change()

    def _take(
        self, payload: bytes, arrival: int, marks: dict[str, Marks], in_force: dict[str, InForce]
    ) -> Refusal | None:
        try:
            price = decode_price(payload)
            if price.house in marks:
                marks[price.house].take(price, arrival)
                return None
            self._keep_unlisted(price, arrival)
            if price.house not in self._parameters.latest_offsets:
                return Refusal("invalid", f"`house` is {price.house!r}, for which no parameters have been published")
        except UnlistedInstrument as refusal:
            self._keep_unlisted(price, arrival)
            # A quote from before the set was sent was meant for an earlier one, and its contract may have expired.
            if arrival >= in_force[price.house].published_s * 1e6:
                return Refusal(refusal.reason, refusal.detail)
        except Refusal as refusal:
            # A copy has no traceback, which would tie the whole batch into a cycle.
            return Refusal(refusal.reason, refusal.detail)
        return None

    def _keep_unlisted(self, price: Price, arrival: int) -> None:
        key = price.house, price.instrument
        self._unlisted[key] = [*self._unlisted.pop(key, [])[-1:], (price, arrival)]
        if len(self._unlisted) > UNLISTED_KEPT:
            self._unlisted.popitem(last=False)

    def _announce_change(self) -> None:
        change, self._change = self._change, None
        if change is not None:
            change.set_result(None)
