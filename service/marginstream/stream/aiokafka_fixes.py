"""All that reaches into aiokafka's private parts. Each piece has a test on a real broker."""

import asyncio
import contextlib
from typing import Any

from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.producer import sender
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord


def _contains_abort_marker(_: object, batch: Any) -> bool:
    marker = next(batch, None)
    return marker is not None and bool(ControlRecord.parse(marker.key) == ABORT_MARKER)


def apply() -> None:
    # A transaction that follows another at once is often told to wait, and aiokafka's own wait is 20 ms.
    sender.BACKOFF_OVERRIDE = 0.001
    # Compaction can leave a control batch empty, and aiokafka then refuses to read on. Java's client reads on.
    PartitionRecords._contains_abort_marker = _contains_abort_marker


def client_of(client: Any) -> Any:
    """The connections under a producer, consumer or admin client."""
    return getattr(client, "client", None) or client._client


async def abandon(client: Any) -> None:
    """Ends the background tasks and connections of a client that would not stop."""
    for part in ("_sender", "_coordinator", "_fetcher"):
        for task in getattr(getattr(client, part, None), "__dict__", {}).values():
            if isinstance(task, asyncio.Task):
                task.cancel()
    with contextlib.suppress(Exception):
        async with asyncio.timeout(1):
            await client_of(client).close()
