"""When a lane fetches, computes and commits.

With few changes the three follow each other, and a batch is cut as late as can be: once the brokers have begun its
transaction. With many, the next batch is computed on a thread while the last is compressed and committed.
"""

import asyncio
import math
import time
from contextlib import suppress
from typing import Self

from aiokafka.errors import KafkaError

from marginstream.kafka.protocol.transactions import Transaction, TransactionWriter
from marginstream.native.packed import Packed
from marginstream.state.records import HEARTBEAT, HEARTBEAT_INTERVAL_S
from marginstream.worker.monitoring.metrics import TaskStatus
from marginstream.worker.partition.book_lock import BookLock
from marginstream.worker.partition.fetch_buffer import FetchBuffer
from marginstream.worker.partition.processor import PartitionProcessor, Step

BATCH_RECORDS_MAX = 4_000
OVERLAP_FROM_RECORDS = 500
POLL_S = 0.1
# A transaction is begun ahead only if the last two were this close, and is ended empty after as long.
OPEN_AHEAD_S = 1


class CommitLoop:
    def __init__(
        self,
        buffer: FetchBuffer,
        writer: TransactionWriter,
        processor: PartitionProcessor,
        book_lock: BookLock,
        status: TaskStatus,
    ) -> None:
        self._buffer = buffer
        self._writer = writer
        self._processor = processor
        self._book_lock = book_lock
        self._status = status
        self._committing: asyncio.Task[None] | None = None
        self._stepped_s = self._heartbeat_s = -math.inf

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Unless it is cancelled, the commit in flight may finish: it holds a whole step, whatever failed since."""
        if kind is asyncio.CancelledError and self._committing is not None:
            self._committing.cancel()
            await asyncio.gather(self._committing, return_exceptions=True)
            return
        await self._settle()
        if kind is None:
            # If one was begun ahead, it is empty, and the next owner may have ended it already.
            with suppress(KafkaError):
                await self._writer.commit(Transaction())

    async def advance(self) -> bool:
        """Takes a step if one is due. Returns whether all that was taken before it is known to be committed."""
        buffer, processor, writer = self._buffer, self._processor, self._writer
        await buffer.wait(0 if processor.has_work and self._committing is None else POLL_S)
        step = await self._step()
        overlapped = await self._settle()
        if step is None:
            self._status.next_offset = processor.next_offset
            if writer.opened_s is None:
                await self._send_heartbeat_if_due()
            elif time.monotonic() - writer.opened_s > OPEN_AHEAD_S:
                await writer.commit(Transaction())
            return True
        last_s, self._stepped_s = self._stepped_s, time.monotonic()
        if len(step.arrivals_ms) >= OVERLAP_FROM_RECORDS:
            self._committing = asyncio.create_task(self._commit(step))
            return overlapped
        if processor.has_work:
            buffer.ask()
        await self._commit(step)
        if self._stepped_s - last_s < OPEN_AHEAD_S:
            # A marker alone, where the brokers have forgotten this producer, would make them expect sequence 0.
            await writer.open(
                [place for place in (processor.results, processor.state) if place in step.transaction.bodies]
            )
        return True

    async def _send_heartbeat_if_due(self) -> None:
        """A step's own state record serves as a heartbeat, so a busy partition sends none."""
        if self._status.silent_since_s is not None:
            # A partition that cannot read its input is not being served.
            return
        if time.monotonic() - max(self._stepped_s, self._heartbeat_s) >= HEARTBEAT_INTERVAL_S:
            self._heartbeat_s, heartbeat = time.monotonic(), Transaction()
            heartbeat.add(self._processor.state, Packed.of([(HEARTBEAT, None)]))
            await self._writer.commit(heartbeat)

    async def _step(self) -> Step | None:
        buffer, processor = self._buffer, self._processor
        records, end = buffer.records, buffer.end
        if len(records) > BATCH_RECORDS_MAX:
            # In equal parts, so that no small batch is left over.
            count = math.ceil(len(records) / math.ceil(len(records) / BATCH_RECORDS_MAX))
            records, end = records.part(0, count), records[count].offset
        async with self._book_lock.lock:
            processor.switch_versions()
            if len(records) >= OVERLAP_FROM_RECORDS:
                step = await self._book_lock.in_thread(lambda: processor.step(records, end))
            elif len(records) or processor.has_work or end != processor.next_offset:
                step = processor.step(records, end)
            else:
                return None
        buffer.drop(len(step.arrivals_ms))
        return step

    async def _settle(self) -> bool:
        """Waits for the commit in flight, and says whether there was one."""
        committing, self._committing = self._committing, None
        if committing is not None:
            await committing
        return committing is not None

    async def _commit(self, step: Step) -> None:
        await self._writer.commit(step.transaction)
        self._processor.committed(step)
        self._status.next_offset = step.next_offset
        if len(step.arrivals_ms):
            self._status.arrivals_ms.popleft()
