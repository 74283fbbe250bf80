"""A topic's id and size, and what this client may do to it. aiokafka's own metadata request is too old to say."""

import struct
from base64 import urlsafe_b64encode
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

from aiokafka import AIOKafkaConsumer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema

from marginstream.kafka.errors import FatalError
from marginstream.kafka.protocol.patches import client_of

Client: TypeAlias = AIOKafkaAdminClient | AIOKafkaConsumer
TopicIdsByName = Mapping[str, str]

_TEXT = CompactString("utf-8")
_UUID = Schema(("high", Int64), ("low", Int64))


class AclOperation(IntEnum):
    """Kafka's names and codes."""

    Read = 3
    Write = 4
    DescribeConfigs = 10


class TopicMetadata(NamedTuple):
    # 0 for a topic that is missing, or that may not be seen.
    partition_count: int
    denied: frozenset[AclOperation]
    # As Kafka's own tools print it. None for a topic that is missing, or that may not be seen.
    topic_id: str | None
    # Of the partition that has the fewest.
    replica_count: int


class _Answer(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 12
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "brokers",
            CompactArray(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), tagged_fields=()),
        ),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            CompactArray(
                ("error_code", Int16),
                ("topic", _TEXT),
                ("topic_id", _UUID),
                ("is_internal", Boolean),
                (
                    "partitions",
                    CompactArray(
                        ("error_code", Int16),
                        *((name, Int32) for name in ("partition", "leader", "leader_epoch")),
                        *((name, CompactArray(Int32)) for name in ("replicas", "isr", "offline_replicas")),
                        tagged_fields=(),
                    ),
                ),
                ("topic_authorized_operations", Int32),
                tagged_fields=(),
            ),
        ),
        tagged_fields=(),
    )


class _Question(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 12
    RESPONSE_TYPE = _Answer
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _UUID), ("topic", _TEXT), tagged_fields=())),
        ("allow_auto_topic_creation", Boolean),
        ("include_topic_authorized_operations", Boolean),
        tagged_fields=(),
    )


class _Metadata(Request[_Question]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def build(self, request_struct_class: Any) -> Any:
        # A broker left to create a topic would give it the wrong settings.
        return request_struct_class([((0, 0), name) for name in self._names], False, True)


async def describe_topics(client: Client, names: Iterable[str]) -> dict[str, TopicMetadata]:
    connections = client_of(client)
    try:
        answer = await connections.send(connections.get_random_node(), _Metadata(list(names)))
    except NotImplementedError:
        raise FatalError("the brokers are too old to read a topic by its id. Kafka 3.1 or later is needed") from None
    return {
        name: TopicMetadata(
            len(partitions),
            _denied(code, allowed),
            urlsafe_b64encode(struct.pack(">qq", *uuid)).decode().rstrip("=") if partitions else None,
            min((len(replicas) for *_, replicas, _, _ in partitions), default=0),
        )
        for code, name, uuid, _, partitions, allowed in answer.topics
    }


def _denied(code: int, allowed: int) -> frozenset[AclOperation]:
    if code == errors.TopicAuthorizationFailedError.errno:
        # Either would let the topic be seen.
        return frozenset({AclOperation.Read, AclOperation.Write})
    # A broker that does not say sends 0 or a negative number.
    if code or allowed <= 0:
        return frozenset()
    return frozenset(operation for operation in AclOperation if not allowed >> operation & 1)
