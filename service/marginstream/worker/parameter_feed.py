"""Follows the parameter topic, and keeps each clearing house's latest good parameter set in force."""

import asyncio
import logging
import re
import time
from dataclasses import replace

from aiokafka import ConsumerRecord, TopicPartition

from marginstream.book.records import Closing
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import read_all
from marginstream.kafka.errors import FatalError
from marginstream.messages import DEFAULT_HOUSE, Refusal, Reject, decode_event
from marginstream.messages.limits import REJECT_PAYLOAD_BYTES_MAX
from marginstream.methods import Version
from marginstream.parameters import Loader
from marginstream.worker.clearing_house_feed import ClearingHouseFeed, Hold, InForce

log = logging.getLogger(__name__)

_HOUSE = re.compile(rb'"house"\s*:\s*"([^"]*)"')
REJECTS_KEPT = 64


class ParameterFeed:
    def __init__(self, cluster: Cluster, loader: Loader) -> None:
        # These are the latest rejected events, by offset. The task of partition 0 publishes them.
        self.rejects: dict[int, Reject] = {}
        # This has the offset of each clearing house's latest event, whether or not it came into force.
        self.latest_offsets: dict[str, int] = {}
        # This has the address of every file that an event has named.
        self.uris: set[str] = set()
        # This is when a broker last answered a fetch of the topic or, before any has, when the feed began.
        self.answered_s = time.time()
        self._cluster = cluster
        self._loader = loader
        self._next_offset = 0
        self._houses: dict[str, ClearingHouseFeed] = {}
        # This is None until the topic has been read to its end.
        self._houses_at_start: list[ClearingHouseFeed] | None = None
        self._houses_with_new_events: set[str] = set()
        self._loading: dict[str, asyncio.Task[None]] = {}

    @property
    def is_started(self) -> bool:
        """Whether the topic has been read to its end, and each clearing house found there has tried to load a set."""
        return self._houses_at_start is not None and all(house.has_tried for house in self._houses_at_start)

    @property
    def in_force(self) -> dict[str, InForce]:
        # It iterates over a copy, since a task may ask from another thread.
        return {name: house.in_force for name, house in self._houses.copy().items() if house.in_force}

    @property
    def holds(self) -> dict[str, Hold]:
        return {name: hold for name, house in self._houses.items() if (hold := house.hold)}

    @property
    def fetch_failures(self) -> int:
        return sum(house.fetch_failures for house in self._houses.values())

    async def find_closing_set(self, closing: Closing) -> Version | None:
        """Looks in the history of a clearing house that has a set in force. Raises FetchError."""
        return await self._houses[closing.close.house].find_closing_set(closing)

    async def run(self) -> None:
        backoff, self.answered_s = Backoff(), time.time()
        try:
            while True:
                try:
                    await self._follow()
                except FatalError:
                    raise
                except Exception as error:
                    log.warning("the parameter topic cannot be read", extra={"error": repr(error)})
                    await backoff.wait()
        finally:
            for task in self._loading.values():
                task.cancel()
            await asyncio.gather(*self._loading.values(), return_exceptions=True)

    async def _follow(self) -> None:
        source = TopicPartition(self._cluster.parameter_files, 0)
        async with self._cluster.consumer() as consumer:
            # No set is loaded until the whole history is known.
            async for records in read_all(consumer, source):
                self._add_events(records)
                self.answered_s = time.time()
            if await consumer.position(source) < self._next_offset:
                raise FatalError(
                    f"{source.topic} has been deleted and made again, so new events would be taken for old"
                )
            if self._houses_at_start is None:
                self._houses_at_start = list(self._houses.values())
            while True:
                self._load_new_events()
                self._add_events((await consumer.getmany(timeout_ms=1000)).get(source, []))
                self.answered_s = max(self.answered_s, (consumer.last_poll_timestamp(source) or 0) / 1000)

    def _add_events(self, records: list[ConsumerRecord]) -> None:
        for record in records:
            if record.offset < self._next_offset:
                continue
            self._next_offset = record.offset + 1
            try:
                event = decode_event(record.value or b"")
            except Refusal as refusal:
                log.error("parameter event rejected", extra={"offset": record.offset, "error": str(refusal)})
                self._reject(record, refusal)
                # If the broken event seems to name a known clearing house, that one shows as being behind.
                named = _HOUSE.search(record.value or b"")
                if (house := named[1].decode(errors="replace") if named else DEFAULT_HOUSE) in self.latest_offsets:
                    self.latest_offsets[house] = record.offset
                continue
            if event.house not in self._houses:
                self._houses[event.house] = ClearingHouseFeed(event.house, self._cluster, self._loader, self._reject)
            # Only what a reject would quote is kept, since a record may be padded to megabytes.
            quoted = replace(record, key=None, value=record.value[:REJECT_PAYLOAD_BYTES_MAX], headers=())
            self._houses[event.house].add(event, quoted)
            self.uris.update(file.uri for file in event.files)
            self.latest_offsets[event.house] = record.offset
            self._houses_with_new_events.add(event.house)

    def _load_new_events(self) -> None:
        houses, self._houses_with_new_events = self._houses_with_new_events, set()
        for house in houses:
            if house in self._loading:
                self._loading[house].cancel()
            self._loading[house] = asyncio.create_task(self._houses[house].run())

    def _reject(self, record: ConsumerRecord, refusal: Refusal) -> None:
        self.rejects[record.offset] = refusal.reject(record.topic, record.partition, record.offset, record.value or b"")
        if len(self.rejects) > REJECTS_KEPT:
            del self.rejects[min(self.rejects)]
