"""Requests as plain bytes, on the connections of a started aiokafka producer.

aiokafka finds the brokers, signs in and fences the last owner. Its own sender and fetcher would then spend several
tasks on each request and an object on each record.
"""

import asyncio
import struct
import weakref
from collections.abc import Mapping
from enum import Enum, IntEnum, auto
from typing import Any

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.client import ConnectionGroup, CoordinationType
from aiokafka.conn import CloseReason
from aiokafka.protocol.offset import OffsetRequest

from marginstream.kafka.protocol.patches import session_is_ending

RETRY_S = 0.01
_EARLIEST = -2
# REPLICA_NOT_AVAILABLE, NETWORK_EXCEPTION, CONCURRENT_TRANSACTIONS, OPERATION_NOT_ATTEMPTED, FENCED_LEADER_EPOCH,
# UNKNOWN_LEADER_EPOCH, OFFSET_NOT_AVAILABLE, UNKNOWN_TOPIC_ID and INCONSISTENT_TOPIC_ID, none of which aiokafka marks
# as retriable.
_ALSO_PASSING = (9, 13, 51, 55, 74, 75, 78, 100, 103)
_HEADER = struct.Struct(">ihhi")
# An answer starts with the number of its request.
ANSWER_AT = 4


class Api(Enum):
    """A key, and a version that Kafka has spoken since 3.1."""

    PRODUCE = (0, 7)
    # The first version that names a topic by its id.
    FETCH = (1, 13)
    ADD_PARTITIONS = (24, 0)
    END_TRANSACTION = (26, 0)


class Line(IntEnum):
    """A broker answers a connection's requests in turn, so a fetch that waits has a connection of its own."""

    # After aiokafka's own groups, on which an answer might be half read.
    WRITING = len(ConnectionGroup)
    COORDINATING = auto()
    FETCHING = auto()


class Unsent(errors.KafkaConnectionError):  # type: ignore[misc]
    """The broker has seen nothing of the request."""


def may_pass(code: int) -> bool:
    """Whether the same request may succeed later."""
    return code in _ALSO_PASSING or bool(errors.for_code(code).retriable)


def string(text: str) -> bytes:
    encoded = text.encode()
    return len(encoded).to_bytes(2) + encoded


def _answer_at_once(connection: Any) -> None:
    """aiokafka's reading task costs a turn of the loop for each answer. It is left only to notice the end."""
    begun, owner = bytearray(), weakref.ref(connection)

    def received(data: bytes) -> None:
        begun.extend(data)
        while len(begun) >= 4 and len(begun) >= (end := 4 + int.from_bytes(begun[:4])):
            answer = bytes(memoryview(begun)[4:end])
            del begun[:end]
            if (connection := owner()) is not None and connection._requests:
                connection._handle_frame(answer)

    connection._protocol.data_received = received


class NetworkClient:
    """The producer must be put to no other use. `topic_ids` has the id of each topic that may be fetched, by name."""

    def __init__(self, producer: AIOKafkaProducer, topic_ids: Mapping[str, str]) -> None:
        self.topic_ids = topic_ids
        manager = producer._txn_manager
        self.transactional_id: str = manager.transactional_id
        self.producer_id: int = manager.producer_id
        self.epoch: int = manager.producer_epoch
        self._client = producer.client
        self._sender = producer._sender
        self._client_id = string(self._client._client_id)

    async def leader(self, place: TopicPartition) -> int:
        while (node := self._client.cluster.leader_for_partition(place)) in (None, -1):
            await self._client.add_topic(place.topic)
            if place.topic in self._client.cluster.unauthorized_topics:
                raise errors.TopicAuthorizationFailedError(place.topic)
            if self._client.cluster.leader_for_partition(place) in (None, -1):
                await self.look_again()
        return int(node)

    async def coordinator(self) -> int:
        try:
            return int(await self._sender._find_coordinator(CoordinationType.TRANSACTION, self.transactional_id))
        except errors.KafkaError as error:
            if isinstance(error.__cause__, errors.KafkaConnectionError):
                raise Unsent("no answer as to the coordinator") from error
            raise

    async def follow(self, topics: list[str]) -> None:
        """Once one topic is named, aiokafka forgets the leaders of those that are not."""
        await self._client.set_topics(topics)

    async def look_again(self, after_s: float = RETRY_S) -> None:
        """After a failure that may mean that a leader or the coordinator has moved."""
        self._sender._coordinator_dead(CoordinationType.TRANSACTION)
        await asyncio.sleep(after_s)
        await self._client.force_metadata_update()

    async def ask(self, node: int, line: Line, api: Api, *body: bytes) -> bytes:
        """Raises KafkaConnectionError. It waits for ever, so the caller sets a limit."""
        connection = await self._client._get_conn(node, group=line)
        if connection is not None and session_is_ending(connection):
            # A commit that was hung up on could not be sent again.
            connection.close(CloseReason.IDLE_DROP)
            connection = await self._client._get_conn(node, group=line)
        if connection is None or not connection.connected():
            raise Unsent(f"no connection to broker {node}")
        if "data_received" not in vars(connection._protocol):
            _answer_at_once(connection)
        number = connection._next_correlation_id()
        size = _HEADER.size - 4 + len(self._client_id) + sum(map(len, body))
        connection._writer.write(b"".join((_HEADER.pack(size, *api.value, number), self._client_id, *body)))
        answering: asyncio.Future[bytes] = connection._loop.create_future()
        # With no number, aiokafka hands the answer over as it came.
        connection._requests.append((None, None, answering))
        try:
            answer = await answering
        except asyncio.CancelledError:
            connection.close(CloseReason.SHUTDOWN)
            raise
        if int.from_bytes(answer[:ANSWER_AT]) != number:
            connection.close(CloseReason.OUT_OF_SYNC)
            raise errors.CorrelationIdError(f"broker {node} answered another request")
        return answer

    async def first_offset(self, place: TopicPartition) -> int:
        request = OffsetRequest(-1, 0, [(place.topic, [(place.partition, _EARLIEST)])])
        answer: Any = await self._client.send(await self.leader(place), request)
        _, code, _, offset, *_ = answer.topics[0][1][0]
        if code:
            raise errors.for_code(code)(place.topic)
        return int(offset)
