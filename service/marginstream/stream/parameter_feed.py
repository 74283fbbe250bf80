"""Follows the parameter topic, and keeps each house's last good event in force."""

import asyncio
import logging
import re

from aiokafka import ConsumerRecord, TopicPartition

from marginstream.messages import DEFAULT_HOUSE, Refusal, Reject, decode_event
from marginstream.parameters import Loader
from marginstream.stream.cluster import Cluster
from marginstream.stream.halt import START_AGAIN, Halt
from marginstream.stream.house_feed import HouseFeed, InForce
from marginstream.stream.reading import read_all
from marginstream.stream.retrying import Backoff

log = logging.getLogger(__name__)

_HOUSE = re.compile(rb'"house"\s*:\s*"([^"]*)"')
REJECTS_KEPT = 64


class ParameterFeed:
    def __init__(self, cluster: Cluster, loader: Loader) -> None:
        # By offset; the owner of partition 0 sends them.
        self.rejects: dict[int, Reject] = {}
        # Of the latest event of each house, whatever became of it.
        self.latest_offsets: dict[str, int] = {}
        # Every address that an event has named.
        self.uris: set[str] = set()
        self._cluster = cluster
        self._loader = loader
        self._next_offset = 0
        self._houses: dict[str, HouseFeed] = {}
        # None until the topic has been read to its end.
        self._houses_at_start: list[HouseFeed] | None = None
        self._loading: dict[str, asyncio.Task[None]] = {}

    @property
    def settled(self) -> bool:
        """Whether every house that had an event at start-up has been tried."""
        return self._houses_at_start is not None and all(house.tried for house in self._houses_at_start)

    @property
    def in_force(self) -> dict[str, InForce]:
        # A copy is walked, since a lane may ask from another thread.
        return {name: house.in_force for name, house in self._houses.copy().items() if house.in_force}

    @property
    def holds(self) -> dict[str, str]:
        """For each house with a held set, what moved and how to release it."""
        return {name: hold for name, house in self._houses.items() if (hold := house.hold)}

    @property
    def fetch_failures(self) -> int:
        return sum(house.fetch_failures for house in self._houses.values())

    async def run(self) -> None:
        backoff = Backoff()
        try:
            while True:
                try:
                    await self._follow()
                except Halt:
                    raise
                except Exception as error:
                    log.warning("the parameter topic cannot be read", extra={"error": repr(error)})
                    await backoff.wait()
        finally:
            for task in self._loading.values():
                task.cancel()
            await asyncio.gather(*self._loading.values(), return_exceptions=True)

    async def _follow(self) -> None:
        place = TopicPartition(self._cluster.parameter_files, 0)
        async with self._cluster.consumer() as consumer:
            self._take([record async for records in read_all(consumer, place) for record in records])
            if await consumer.position(place) < self._next_offset:
                raise Halt(f"{place.topic} has been made again, so new events would be taken for old. {START_AGAIN}")
            if self._houses_at_start is None:
                self._houses_at_start = list(self._houses.values())
            while True:
                self._take((await consumer.getmany(timeout_ms=1000)).get(place, []))

    def _take(self, records: list[ConsumerRecord]) -> None:
        houses = set()
        for record in records:
            if record.offset < self._next_offset:
                continue
            self._next_offset = record.offset + 1
            try:
                event = decode_event(record.value or b"")
            except Refusal as refusal:
                log.error("parameter event rejected", extra={"offset": record.offset, "error": str(refusal)})
                self._reject(record, refusal)
                named = _HOUSE.search(record.value or b"")
                if (house := named[1].decode(errors="replace") if named else DEFAULT_HOUSE) in self.latest_offsets:
                    self.latest_offsets[house] = record.offset
                continue
            if event.house not in self._houses:
                self._houses[event.house] = HouseFeed(event.house, self._cluster, self._loader, self._reject)
            self._houses[event.house].add(event, record)
            self.uris.update(file.uri for file in event.files)
            self.latest_offsets[event.house] = record.offset
            houses.add(event.house)
        for house in houses:
            if house in self._loading:
                self._loading[house].cancel()
            self._loading[house] = asyncio.create_task(self._houses[house].run())

    def _reject(self, record: ConsumerRecord, refusal: Refusal) -> None:
        self.rejects[record.offset] = refusal.reject(record.topic, record.partition, record.offset, record.value or b"")
        if len(self.rejects) > REJECTS_KEPT:
            del self.rejects[min(self.rejects)]
