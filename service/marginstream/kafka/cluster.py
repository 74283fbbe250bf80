"""Where the brokers are, how to sign in, what the topics are called, and clients with safe settings."""

import asyncio
import contextlib
import ssl
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError

from marginstream.kafka import access
from marginstream.kafka.protocol import patches

patches.apply()

# A dead worker's open transaction holds up every reader for this long, unless a new owner fences it first.
TRANSACTION_TIMEOUT_S = 10
CLOSE_TIMEOUT_S = 2
# Under the broker's default limit, so that batches fit a topic that someone else has made.
BATCH_BYTES = 900_000


@dataclass(frozen=True)
class Security:
    protocol: str = "PLAINTEXT"
    tls: ssl.SSLContext | None = None
    sasl_mechanism: str = "PLAIN"
    username: str | None = None
    password: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Cluster:
    bootstrap: str
    prefix: str
    security: Security = Security()

    @property
    def parameter_files(self) -> str:
        return f"{self.prefix}parameter-files"

    @property
    def position_changes(self) -> str:
        return f"{self.prefix}position-changes"

    @property
    def results(self) -> str:
        return f"{self.prefix}results"

    @property
    def rejects(self) -> str:
        return f"{self.prefix}rejects"

    @property
    def alerts(self) -> str:
        return f"{self.prefix}alerts"

    @property
    def state(self) -> str:
        return f"{self.prefix}state"

    @property
    def group(self) -> str:
        return f"{self.prefix}workers"

    def transactional_id(self, partition: int) -> str:
        """One transactional id for each partition, since aiokafka cannot fence by group generation."""
        return f"{self.prefix}lane-{partition}"

    def consumer(self, **options: Any) -> contextlib.AbstractAsyncContextManager[AIOKafkaConsumer]:
        defaults = {"isolation_level": "read_committed", "enable_auto_commit": False, "auto_offset_reset": "none"}
        return self._running(AIOKafkaConsumer(**{**self._common(), **defaults, **options}))

    def producer(self, transactional_id: str | None = None) -> contextlib.AbstractAsyncContextManager[AIOKafkaProducer]:
        producer = AIOKafkaProducer(
            **{**self._common(), "retry_backoff_ms": 10},
            transactional_id=transactional_id,
            transaction_timeout_ms=TRANSACTION_TIMEOUT_S * 1000,
            enable_idempotence=True,
            compression_type="zstd",
            max_batch_size=BATCH_BYTES,
        )
        return self._running(producer)

    def admin(self) -> contextlib.AbstractAsyncContextManager[AIOKafkaAdminClient]:
        return self._running(AIOKafkaAdminClient(**self._common()))

    def _common(self) -> dict[str, Any]:
        return {
            "bootstrap_servers": [address.strip() for address in self.bootstrap.split(",")],
            "client_id": "marginstream",
            "request_timeout_ms": 10_000,
            "security_protocol": self.security.protocol,
            "ssl_context": self.security.tls,
            "sasl_mechanism": self.security.sasl_mechanism,
            "sasl_plain_username": self.security.username,
            "sasl_plain_password": self.security.password,
        }

    @contextlib.asynccontextmanager
    async def _running(self, client: Any) -> AsyncIterator[Any]:
        try:
            await self._start(client)
            yield client
        except KafkaError as error:
            if denial := access.as_denial(error):
                raise denial from None
            raise
        finally:
            await _close(client)

    async def _start(self, client: Any) -> None:
        async with asyncio.timeout(3 * TRANSACTION_TIMEOUT_S):
            try:
                await client.start()
            except KafkaConnectionError as error:
                raise (await access.why_unreachable(**self._common()) or error) from None


async def _close(client: Any) -> None:
    """aiokafka retries for ever, so with a dead broker its own `stop` never ends."""
    stopping = asyncio.create_task(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
    try:
        await asyncio.wait([stopping], timeout=CLOSE_TIMEOUT_S)
    finally:
        patches.forget_failure(client)
        if not stopping.done() or stopping.cancelled() or stopping.exception():
            stopping.cancel()
            await patches.abandon(client)
