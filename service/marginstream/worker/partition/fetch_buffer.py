"""A partition's changes on their way to the book, fetched ahead while there is a backlog."""

import asyncio
import time

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from marginstream.kafka.errors import START_AGAIN, FatalError
from marginstream.kafka.protocol.batches import CompletedFetch
from marginstream.kafka.protocol.fetcher import Fetcher
from marginstream.kafka.protocol.network_client import NetworkClient
from marginstream.kafka.protocol.offloading import offload
from marginstream.native.packed import TIMESTAMP_MS, Packed
from marginstream.worker.monitoring.metrics import TaskStatus

FETCH_BYTES = 2 * 2**20
UNPACKED_BYTES = 4 * 2**20
_NOTHING = Packed.of([])


class FetchBuffer:
    """`records` are the next changes, and `end` is the offset after them and after any markers that follow.

    Were a checkpoint short of the markers, their deletion would look like loss.
    """

    def __init__(self, client: NetworkClient, place: TopicPartition, position: int, status: TaskStatus) -> None:
        self.records = _NOTHING
        self.end = position
        self._reader = Fetcher(client, place, FETCH_BYTES)
        self._status = status
        self._answered = False
        self._fetched: CompletedFetch | None = None
        self._reading: asyncio.Task[tuple[Packed, int]] | None = None
        self._woken: asyncio.Future[None] | None = None

    def ask(self) -> None:
        """Starts reading what follows `records`, unless that is under way."""
        if self._reading is None:
            self._reading = asyncio.create_task(self._read(self.end))

    async def wait(self, seconds: float) -> None:
        """Until there are records or `end` has moved, for at most so long."""
        if len(self.records):
            return
        self.ask()
        assert self._reading is not None
        if not self._reading.done() and seconds:
            loop = asyncio.get_running_loop()
            self._woken = loop.create_future()
            timer = loop.call_later(seconds, self._wake)
            try:
                await self._woken
            finally:
                timer.cancel()
        if self._reading.done():
            reading, self._reading = self._reading, None
            self.records, self.end = reading.result()
            if not self._answered:
                # Until now, what the last processor left uncommitted was the oldest that was known to wait.
                self._status.arrivals_ms.clear()
                self._answered = True
            self._note_waiting()
            if self.end < self._reader.stable_end:
                self.ask()

    def drop(self, count: int) -> None:
        """The first so many records have been taken."""
        self.records = self.records.part(count)
        if count and len(self.records):
            self._note_waiting()

    def close(self) -> None:
        if self._reading is not None and not self._reading.cancel() and not self._reading.cancelled():
            self._reading.exception()

    def _note_waiting(self) -> None:
        status, reader = self._status, self._reader
        if len(self.records):
            status.arrivals_ms.append(int(self.records.table[0, TIMESTAMP_MS]))
        if len(self.records) or reader.end <= reader.stable_end:
            status.blind_since_s = None
        elif status.blind_since_s is None:
            status.blind_since_s = time.time()

    def _wake(self) -> None:
        if self._woken is not None and not self._woken.done():
            self._woken.set_result(None)

    async def _read(self, position: int) -> tuple[Packed, int]:
        try:
            if self._fetched is None or self._fetched.end == position:
                with self._status.asking():
                    self._fetched = await self._reader.fetch(position)
            fetched = self._fetched
            return await offload(fetched.size_bytes, lambda: fetched.unpack(UNPACKED_BYTES))
        except OffsetOutOfRangeError:
            raise FatalError(
                f"offset {position} of {self._reader.place.topic} is next, and is no longer there: changes were "
                f"deleted before they were read, or the brokers have lost some. {START_AGAIN}"
            ) from None
        finally:
            self._wake()
