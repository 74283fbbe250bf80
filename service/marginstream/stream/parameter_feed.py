"""Follows the parameter topic, and keeps each house's last good event in force."""

import asyncio
import logging
import re
import time
from datetime import UTC, datetime
from typing import NamedTuple

from aiokafka import ConsumerRecord, TopicPartition

from marginstream.errors import InputError
from marginstream.messages import DEFAULT_HOUSE, ParameterEvent, Refusal, Reject, decode_event
from marginstream.methods import Version
from marginstream.parameters import FetchError, Loader
from marginstream.stream.cluster import Cluster
from marginstream.stream.halt import START_AGAIN, Halt
from marginstream.stream.reading import read_all
from marginstream.stream.retrying import Backoff

log = logging.getLogger(__name__)

_HOUSE = re.compile(rb'"house"\s*:\s*"([^"]*)"')
REJECTS_KEPT = 64
# How many events that cannot be fetched are passed in search of an earlier one that can.
FALLBACKS_MAX = 10
# At start-up nothing is served until a set is in force, so a slow download must give the earlier events a turn.
FIRST_TRY_S = 120


class InForce(NamedTuple):
    version: Version
    published_s: float
    load_s: float
    higher_than_published: int

    @property
    def sent(self) -> datetime:
        return datetime.fromtimestamp(self.published_s, UTC)


class ParameterFeed:
    def __init__(self, cluster: Cluster, loader: Loader) -> None:
        self.in_force: dict[str, InForce] = {}
        # By offset; the owner of partition 0 sends them.
        self.rejects: dict[int, Reject] = {}
        # Events that are newer than the one in force, and not known to be bad.
        self.waiting: dict[str, list[tuple[ParameterEvent, ConsumerRecord]]] = {}
        # Of the latest event of each house, whatever became of it.
        self.latest_offsets: dict[str, int] = {}
        self.fetch_failures = 0
        self._cluster = cluster
        self._loader = loader
        self._next_offset = 0
        self._caught_up = False
        self._untried: set[str] = set()
        self._loading: dict[str, asyncio.Task[None]] = {}

    @property
    def settled(self) -> bool:
        """Whether every house that had an event at start-up has been tried."""
        return self._caught_up and not self._untried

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
            houses = self._take([record async for records in read_all(consumer, place) for record in records])
            if await consumer.position(place) < self._next_offset:
                raise Halt(f"{place.topic} has been made again, so new events would be taken for old. {START_AGAIN}")
            if not self._caught_up:
                self._caught_up, self._untried = True, houses
            while True:
                self._take((await consumer.getmany(timeout_ms=1000)).get(place, []))

    def _take(self, records: list[ConsumerRecord]) -> set[str]:
        houses = set()
        for record in records:
            if record.offset < self._next_offset:
                continue
            self._next_offset = record.offset + 1
            try:
                event = decode_event(record.value or b"")
            except Refusal as refusal:
                self._reject(record, refusal)
                named = _HOUSE.search(record.value or b"")
                if (house := named[1].decode(errors="replace") if named else DEFAULT_HOUSE) in self.latest_offsets:
                    self.latest_offsets[house] = record.offset
                continue
            self.waiting.setdefault(event.house, []).append((event, record))
            self.latest_offsets[event.house] = record.offset
            houses.add(event.house)
        for house in houses:
            if house in self._loading:
                self._loading[house].cancel()
            self._loading[house] = asyncio.create_task(self._load_until_done(house))
        return houses

    async def _load_until_done(self, house: str) -> None:
        backoff = Backoff(first_s=1, longest_s=30)
        while True:
            await self._load_newest(self.waiting[house])
            self._untried.discard(house)
            if not self.waiting[house]:
                return
            await backoff.wait()

    async def _load_newest(self, waiting: list[tuple[ParameterEvent, ConsumerRecord]]) -> None:
        unfetched = 0
        for index in reversed(range(len(waiting))):
            event, record = waiting[index]
            about = {"house": event.house, "version": event.version, "offset": record.offset}
            log.info("loading parameters", extra=about)
            started = time.monotonic()
            try:
                async with asyncio.timeout(FIRST_TRY_S if index and event.house in self._untried else None):
                    loaded = await self._loader.load(event)
            except InputError as error:
                del waiting[index]
                self._reject(record, Refusal("parameters", str(error)))
            except Exception as error:
                self.fetch_failures += 1
                log.error("parameters could not be loaded; trying again", extra={**about, "error": _why(error)})
                if (unfetched := unfetched + 1) == FALLBACKS_MAX:
                    return
            else:
                del waiting[: index + 1]
                seconds = time.monotonic() - started
                version = loaded.version._replace(offset=record.offset)
                self.in_force[event.house] = InForce(
                    version, record.timestamp / 1000, seconds, loaded.higher_than_published
                )
                for warning in loaded.warnings:
                    log.warning(warning, extra=about)
                log.info("parameters in force", extra={**about, "seconds": seconds, "from_cache": loaded.from_cache})
                return

    def _reject(self, record: ConsumerRecord, refusal: Refusal) -> None:
        log.error("parameter event rejected", extra={"offset": record.offset, "error": str(refusal)})
        self.rejects[record.offset] = refusal.reject(record.topic, record.partition, record.offset, record.value or b"")
        if len(self.rejects) > REJECTS_KEPT:
            del self.rejects[min(self.rejects)]


def _why(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"not loaded within {FIRST_TRY_S} s of start-up, so an earlier event is tried first"
    return str(error) if isinstance(error, FetchError) else repr(error)
