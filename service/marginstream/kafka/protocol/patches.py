"""Mends to aiokafka's private parts. Each piece has a test on a real broker."""

import asyncio
import contextlib
import math
import time
from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection
from aiokafka.consumer import fetcher
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.errors import KafkaConnectionError
from aiokafka.producer import sender
from aiokafka.protocol.api import Request, RequestStruct
from aiokafka.protocol.group import HeartbeatRequest, HeartbeatResponse_v1
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import Int32, Schema, String
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from marginstream.kafka.protocol.consumer_batches import BoundedMemoryRecords, take_records

_send_to_coordinator = GroupCoordinator._send_req
_sign_in = AIOKafkaConnection._do_sasl_handshake
_ask_known_brokers = AIOKafkaClient._metadata_update
_build_metadata_request = MetadataRequest.build
# The rest of a SASL session is left for a request to reach the broker.
_SESSION_SHARE = 0.8


class _HeartbeatV3(RequestStruct):  # type: ignore[misc]
    API_KEY = HeartbeatRequest.API_KEY
    API_VERSION = 3
    RESPONSE_TYPE = HeartbeatResponse_v1
    SCHEMA = Schema(("group", String()), ("generation_id", Int32), ("member_id", String()), ("instance_id", String()))


class _StaticHeartbeat(Request[_HeartbeatV3]):  # type: ignore[misc]
    API_KEY = HeartbeatRequest.API_KEY

    def __init__(self, member: Any) -> None:
        self._fields = (member.group_id, member.generation, member.member_id, member._group_instance_id)

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(*self._fields)


async def _send_req(member: Any, request: Any) -> Any:
    if isinstance(request, HeartbeatRequest) and member._group_instance_id:
        request = _StaticHeartbeat(member)
    return await _send_to_coordinator(member, request)


def _contains_abort_marker(_: object, batch: Any) -> bool:
    marker = next(batch, None)
    return marker is not None and bool(ControlRecord.parse(marker.key) == ABORT_MARKER)


async def _do_sasl_handshake(connection: Any) -> None:
    send, begun_s = connection.send, time.monotonic()

    async def noting(request: Any) -> Any:
        answer = await send(request)
        if lifetime_ms := getattr(answer, "session_lifetime_ms", 0):
            connection.renew_at_s = begun_s + _SESSION_SHARE * lifetime_ms / 1000
        return answer

    connection.send = noting
    try:
        await _sign_in(connection)
    finally:
        del connection.send


async def _metadata_update(client: Any, metadata: Any, topics: Any) -> bool:
    if await _ask_known_brokers(client, metadata, topics):
        return True
    try:
        await client.bootstrap()
    except KafkaConnectionError:
        return False
    return bool(await _ask_known_brokers(client, metadata, topics))


def _build_without_auto_creation(request: Any, request_struct_class: Any) -> Any:
    request._allow_auto_topic_creation = False
    return _build_metadata_request(request, request_struct_class)


def session_is_ending(connection: Any) -> bool:
    return time.monotonic() > getattr(connection, "renew_at_s", math.inf)


def apply() -> None:
    # A transaction that follows another at once is often told to wait, and aiokafka's own wait is 20 ms.
    sender.BACKOFF_OVERRIDE = 0.001
    # Compaction can leave a control batch empty, and aiokafka then refuses to read on. Java's client reads on.
    fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker
    # aiokafka would hold in memory all that a fetch unpacks to, and whoever may write to a topic chooses that.
    fetcher.MemoryRecords = BoundedMemoryRecords
    fetcher.FetchResult.getall = take_records
    # aiokafka's heartbeats leave out the instance id, so a member that has been replaced is told only that it is
    # unknown. It then joins again, and two workers take the id from each other for ever.
    GroupCoordinator._send_req = _send_req
    # aiokafka drops the length of a SASL session, after which the broker hangs up on the next request.
    AIOKafkaConnection._do_sasl_handshake = _do_sasl_handshake
    # aiokafka uses the bootstrap addresses only once, and so never finds brokers that have all moved.
    AIOKafkaClient._metadata_update = _metadata_update
    # aiokafka lets a broker create any missing topic that it asks about, which would have the wrong settings.
    MetadataRequest.build = _build_without_auto_creation


def client_of(client: Any) -> Any:
    """The connections under a producer, consumer or admin client."""
    return getattr(client, "client", None) or client._client


def forget_failure(client: Any) -> None:
    """A failed transaction leaves a copy of its error that nobody awaits, which asyncio would log a second time."""
    waiter = getattr(getattr(client, "_txn_manager", None), "_transaction_waiter", None)
    if waiter is not None and waiter.done() and not waiter.cancelled():
        waiter.exception()


async def abandon(client: Any) -> None:
    """Ends the background tasks and connections of a client that would not stop."""
    for part in ("_sender", "_coordinator", "_fetcher"):
        for task in getattr(getattr(client, part, None), "__dict__", {}).values():
            if isinstance(task, asyncio.Task):
                task.cancel()
    with contextlib.suppress(Exception):
        async with asyncio.timeout(1):
            await client_of(client).close()
