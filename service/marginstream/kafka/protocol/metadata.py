"""Version 12 of the Metadata request, which gives each topic's id and ACLs. aiokafka's own request is too old to."""

import struct
from base64 import urlsafe_b64encode
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema

from marginstream.kafka.errors import FatalError
from marginstream.kafka.protocol.clients import Client, connections_of

_TEXT = CompactString("utf-8")
_UUID = Schema(("high", Int64), ("low", Int64))


class AclOperation(IntEnum):
    """The operations on a topic that marginstream needs, with Kafka's names and codes."""

    Read = 3
    Write = 4
    DescribeConfigs = 10


class TopicMetadata(NamedTuple):
    """A topic that is missing, or that the client may not see, has no partitions and no id."""

    partition_count: int
    denied: frozenset[AclOperation]
    # The id is written as Kafka's own tools print it.
    topic_id: str | None
    # This is the count of the partition that has the fewest.
    replica_count: int


class _MetadataResponseV12(Response):  # type: ignore[misc]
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


class _MetadataRequestV12(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 12
    RESPONSE_TYPE = _MetadataResponseV12
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _UUID), ("topic", _TEXT), tagged_fields=())),
        ("allow_auto_topic_creation", Boolean),
        ("include_topic_authorized_operations", Boolean),
        tagged_fields=(),
    )


class _MetadataRequest(Request[_MetadataRequestV12]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def build(self, request_struct_class: Any) -> Any:
        # The broker must not create a missing topic, since it would give it the wrong settings.
        return request_struct_class([((0, 0), name) for name in self._names], False, True)


async def describe_topics(client: Client, names: Iterable[str]) -> dict[str, TopicMetadata]:
    connections = connections_of(client)
    try:
        response = await connections.send(connections.get_random_node(), _MetadataRequest(list(names)))
    except NotImplementedError:
        raise FatalError("the brokers are too old to read a topic by its id. Kafka 3.1 or later is needed") from None
    return {
        name: TopicMetadata(
            len(partitions),
            _denied_operations(error_code, allowed),
            urlsafe_b64encode(struct.pack(">qq", *uuid)).decode().rstrip("=") if partitions else None,
            min((len(replicas) for *_, replicas, _, _ in partitions), default=0),
        )
        for error_code, name, uuid, _, partitions, allowed in response.topics
    }


def _denied_operations(error_code: int, allowed_bits: int) -> frozenset[AclOperation]:
    if error_code == errors.TopicAuthorizationFailedError.errno:
        # The client may not even see the topic, and either of these ACLs would let it.
        return frozenset({AclOperation.Read, AclOperation.Write})
    # A broker that does not report the operations sends 0 or a negative number.
    if error_code or allowed_bits <= 0:
        return frozenset()
    return frozenset(operation for operation in AclOperation if not allowed_bits >> operation & 1)
