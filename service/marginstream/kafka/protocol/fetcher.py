"""Fetches the committed batches of one partition.

The topic is named by its id, so nothing can be read from another topic that has taken its name.
"""

import asyncio
import logging
import struct
import time
from base64 import urlsafe_b64decode
from io import BytesIO

from aiokafka import TopicPartition, errors
from aiokafka.protocol.types import UnsignedVarInt32

from marginstream.kafka.protocol.batches import CompletedFetch
from marginstream.kafka.protocol.network_client import ANSWER_AT, Api, Line, NetworkClient, may_pass
from marginstream.kafka.protocol.offloading import offload

log = logging.getLogger(__name__)

WAIT_MS = 500
RETRY_S = 0.05
ANSWER_TIMEOUT_S = 10
WARNING_INTERVAL_S = 10
_READ_COMMITTED = 1
# In this version of the protocol, an array's or a string's length is written as one more than it is, and each
# structure ends with a count of tagged fields.
_NO_TAGS, _EMPTY, _ONE_ITEM = b"\0", b"\1", b"\2"
# After the header's tags: the throttle time, an error code, the session and the count of topics.
_ANSWER = struct.Struct(">xih4xB")
# After the topic's id, the count of partitions and the partition's number: an error code, and where the log ends.
_PARTITION = struct.Struct(">21xhqq8x")
_ABORTED = struct.Struct(">qqx")
_PREFERRED_REPLICA_BYTES = 4


class _TryAgain(Exception):
    """The broker answered, but with nothing of the partition."""


class Fetcher:
    def __init__(self, client: NetworkClient, place: TopicPartition, bytes_max: int) -> None:
        # As of the last answer: where the partition ends, and where its first open transaction starts.
        self.end = self.stable_end = 0
        self.place = place
        self._client = client
        topic_id = urlsafe_b64decode(client.topic_ids[place.topic] + "==")
        # As a consumer, for one byte or more, with no session, of one partition whose leader's epoch is unknown.
        limits = struct.pack(">iiiibii", -1, WAIT_MS, 1, bytes_max, _READ_COMMITTED, 0, -1)
        partition = struct.pack(">ii", place.partition, -1)
        self._before_offset = _NO_TAGS + limits + _ONE_ITEM + topic_id + _ONE_ITEM + partition
        # The partition and the topic end; no topic is to be forgotten, and there is no rack.
        self._after_offset = struct.pack(">iqi", -1, -1, bytes_max) + 2 * _NO_TAGS + 2 * _EMPTY + _NO_TAGS

    async def fetch(self, position: int) -> CompletedFetch:
        """Waits for records up to WAIT_MS, and for a broker for ever. Raises OffsetOutOfRangeError."""
        client, request = self._client, (self._before_offset, position.to_bytes(8), self._after_offset)
        warn_at_s = time.monotonic() + WARNING_INTERVAL_S
        while True:
            try:
                async with asyncio.timeout(ANSWER_TIMEOUT_S):
                    answer = await client.ask(await client.leader(self.place), Line.FETCHING, Api.FETCH, *request)
                return await self._read(answer, position)
            except (errors.KafkaConnectionError, TimeoutError, _TryAgain) as error:
                if time.monotonic() >= warn_at_s:
                    warn_at_s = time.monotonic() + WARNING_INTERVAL_S
                    about = {"topic": self.place.topic, "partition": self.place.partition}
                    log.warning("fetches keep failing", extra={**about, "error": str(error) or "no answer in time"})
            await client.look_again(RETRY_S)

    async def _read(self, answer: bytes, position: int) -> CompletedFetch:
        throttle_ms, code, topics = _ANSWER.unpack_from(answer, ANSWER_AT)
        if not code:
            if topics == _EMPTY[0]:
                # A client that is over its quota is told of no topic.
                await asyncio.sleep(throttle_ms / 1000)
                raise _TryAgain("the client is over its quota")
            code, end, stable_end = _PARTITION.unpack_from(answer, ANSWER_AT + _ANSWER.size)
        if code:
            raise _TryAgain(f"Kafka's error {code}") if may_pass(code) else errors.for_code(code)(self.place.topic)
        self.end, self.stable_end = end, stable_end
        rest = BytesIO(answer)
        rest.seek(ANSWER_AT + _ANSWER.size + _PARTITION.size)
        aborted = list(_ABORTED.iter_unpack(rest.read(_length(rest) * _ABORTED.size)))
        rest.read(_PREFERRED_REPLICA_BYTES)
        size = _length(rest)
        batches = memoryview(answer)[rest.tell() : rest.tell() + size]
        return await offload(len(batches), lambda: CompletedFetch(batches, position, aborted))


def _length(answer: BytesIO) -> int:
    """Of the array or the bytes that follow. Null counts as empty."""
    return max(int(UnsignedVarInt32.decode(answer)) - 1, 0)
