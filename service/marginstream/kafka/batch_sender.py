"""Records on their way to Kafka, in batches, for the commands other than the worker."""

import asyncio
import time
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

from aiokafka import AIOKafkaProducer

from marginstream.kafka.cluster import TRANSACTION_TIMEOUT_S


class BatchSender:
    """What one transaction holds. After any error the producer must be thrown away."""

    def __init__(self, producer: AIOKafkaProducer) -> None:
        self._producer = producer
        self._batches: dict[tuple[str, int], list[Any]] = {}

    def add(self, topic: str, partition: int, records: Iterable[tuple[bytes | None, bytes | None]]) -> None:
        batches = self._batches.setdefault((topic, partition), [])
        now_ms = time.time_ns() // 10**6
        append = batches[-1].append if batches else None
        for key, value in records:
            if append is None or append(timestamp=now_ms, key=key, value=value) is None:
                batches.append(self._producer.create_batch())
                append = batches[-1].append
                append(timestamp=now_ms, key=key, value=value)

    @property
    def record_count(self) -> int:
        return sum(batch.record_count() for batches in self._batches.values() for batch in batches)

    async def send(self) -> list[Any]:
        """Waits for every batch, since aiokafka would commit a transaction from which one was refused."""
        sending = []
        # Every partition's first batch goes first, so that one request adds them all to the transaction.
        for turn in zip_longest(*self._batches.values()):
            for (topic, partition), batch in zip(self._batches, turn, strict=True):
                if batch is not None:
                    batch.close()
                    sent = await self._producer.send_batch(batch, topic, partition=partition)
                    sent.add_done_callback(lambda done: done.cancelled() or done.exception())
                    sending.append(sent)
        return [await asyncio.shield(sent) if not sent.done() else sent.result() for sent in sending]

    async def commit(self) -> list[Any]:
        """Where each batch went. If this times out, the transaction may still have been committed."""
        async with asyncio.timeout(TRANSACTION_TIMEOUT_S):
            await self._producer.begin_transaction()
            receipts = await self.send()
            await self._producer.commit_transaction()
        return receipts
