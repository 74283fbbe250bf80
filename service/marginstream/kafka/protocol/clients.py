"""What marginstream needs from aiokafka's producer, consumer and admin client, and their public methods lack."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any, TypeAlias

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient, CoordinationType
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

Client: TypeAlias = AIOKafkaAdminClient | AIOKafkaConsumer | AIOKafkaProducer

CLOSE_TIMEOUT_S = 2


def connections_of(client: Client) -> AIOKafkaClient:
    return client.client if isinstance(client, AIOKafkaProducer) else client._client


def live_broker_count(client: Client) -> int:
    return len(connections_of(client).cluster.brokers())


async def find_group_coordinator(client: Client, group: str) -> None:
    """Raises the broker's error if the group has no coordinator, or the client may not use the group."""
    await connections_of(client).coordinator_lookup(CoordinationType.GROUP, group)


async def find_transaction_coordinator(client: Client, transactional_id: str) -> None:
    """Raises the broker's error if the id has no coordinator, or the client may not use the id."""
    await connections_of(client).coordinator_lookup(CoordinationType.TRANSACTION, transactional_id)


async def probe_brokers(bootstrap_servers: list[str], **options: Any) -> AsyncIterator[Exception | None]:
    """Connects to each bootstrap address in turn. Yields the error that aiokafka would only log, or None on success."""
    for host, port, _ in collect_hosts(bootstrap_servers, randomize=False):
        try:
            with contextlib.closing(await create_conn(host, port, **options)) as connection:
                await connection.send(MetadataRequest([]))
        except (OSError, errors.KafkaError) as error:
            yield error
        else:
            yield None


async def close(client: Client) -> None:
    """Stops the client within a few seconds. aiokafka retries for ever, so with a dead broker its own `stop` hangs."""
    stopping = asyncio.create_task(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    stopping.add_done_callback(mark_error_retrieved)
    try:
        await asyncio.wait([stopping], timeout=CLOSE_TIMEOUT_S)
    finally:
        # A failed transaction leaves a copy of its error that nobody awaits.
        manager = client._txn_manager if isinstance(client, AIOKafkaProducer) else None
        if manager is not None and (waiter := manager._transaction_waiter) is not None and waiter.done():
            mark_error_retrieved(waiter)
        if not stopping.done() or stopping.cancelled() or stopping.exception():
            stopping.cancel()
            await _abandon(client)


def mark_error_retrieved(future: asyncio.Future[Any]) -> None:
    """Keeps asyncio from logging the error of a finished future that nobody will await."""
    if not future.cancelled():
        future.exception()


async def _abandon(client: Client) -> None:
    """Cancels the background tasks of a client that would not stop, and closes its connections."""
    for name in ("_sender", "_coordinator", "_fetcher"):
        for task in getattr(getattr(client, name, None), "__dict__", {}).values():
            if isinstance(task, asyncio.Task):
                task.cancel()
    with contextlib.suppress(Exception):
        async with asyncio.timeout(1):
            await connections_of(client).close()
