"""Commits transactions, one at a time."""

import asyncio
import struct
import time
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Collection, Iterable, Iterator, Mapping, Set
from contextlib import asynccontextmanager
from functools import lru_cache

from aiokafka import TopicPartition, errors

from marginstream.kafka.cluster import BATCH_BYTES, TRANSACTION_TIMEOUT_S
from marginstream.kafka.protocol.batches import Body, bodies_of, seal
from marginstream.kafka.protocol.network_client import ANSWER_AT, Api, Line, NetworkClient, Unsent, may_pass, string
from marginstream.kafka.protocol.offloading import offload
from marginstream.native.packed import Packed

# The brokers refuse a transaction until they have finished the last, often in less than the loop's shortest sleep.
TRIES_AT_ONCE = 2
TOO_SOON_RETRY_S = 0.001
_SEQUENCES = 2**31
_ALL_REPLICAS = -1
_COMMIT = b"\1"
_ADDED = struct.Struct(">ih")
_PRODUCED = struct.Struct(">ihq16x")

# Each is a topic or a transactional id, and an error code.
Refusals = Set[tuple[str, int]]


class Transaction:
    """What is to be committed together."""

    def __init__(self) -> None:
        self.bodies: dict[TopicPartition, list[Body]] = {}
        self.size_bytes = 0

    def add(self, place: TopicPartition, records: Packed) -> None:
        for body in bodies_of(records, BATCH_BYTES):
            self.bodies.setdefault(place, []).append(body)
            self.size_bytes += len(body.data)


class TransactionWriter:
    """After any error or cancellation it refuses all work, since a part of a transaction may be with the brokers."""

    def __init__(self, client: NetworkClient) -> None:
        # When the open transaction began, by the monotonic clock.
        self.opened_s: float | None = None
        self._client = client
        self._id = string(client.transactional_id)
        self._identity = self._id + struct.pack(">qh", client.producer_id, client.epoch)
        self._produce_head = self._id + struct.pack(">hi", _ALL_REPLICAS, TRANSACTION_TIMEOUT_S * 1000)
        self._sequences: defaultdict[TopicPartition, int] = defaultdict(int)
        self._added: set[TopicPartition] = set()
        self._unfinished = False
        self._refusals: Refusals = frozenset()

    async def open(self, places: Collection[TopicPartition]) -> None:
        """Begins the next transaction ahead of its records. While it has none, it holds up no reader.

        Its timeout runs from now, so `commit` must follow soon, if only of an empty transaction.
        """
        async with self._step():
            await self._add(places)

    async def commit(self, transaction: Transaction) -> dict[TopicPartition, int]:
        """The offset of each partition's first record. If this fails, the transaction may still have been committed."""
        async with self._step():
            batches = await offload(transaction.size_bytes, lambda: self._seal(transaction))
            await self._add(batches)
            offsets = await self._produce(batches)
            if self._added:
                await self._end()
        return offsets

    @asynccontextmanager
    async def _step(self) -> AsyncIterator[None]:
        if self._unfinished:
            raise errors.IllegalStateError("the last transaction was not finished")
        self._unfinished, self._refusals = True, frozenset()
        try:
            async with asyncio.timeout(TRANSACTION_TIMEOUT_S):
                yield
        except TimeoutError:
            last = ", ".join(f"{errors.for_code(code).__name__} for {name}" for name, code in sorted(self._refusals))
            raise TimeoutError(f"the transaction ran out of time; last refusal: {last or 'none'}") from None
        self._unfinished = False

    def _seal(self, transaction: Transaction) -> dict[TopicPartition, deque[bytes]]:
        client, now_ms = self._client, time.time_ns() // 10**6
        batches: dict[TopicPartition, deque[bytes]] = {place: deque() for place in transaction.bodies}
        for place, bodies in transaction.bodies.items():
            for body in bodies:
                batches[place].append(seal(body, client.producer_id, client.epoch, self._sequences[place], now_ms))
                self._sequences[place] = (self._sequences[place] + body.record_count) % _SEQUENCES
        return batches

    async def _add(self, places: Iterable[TopicPartition]) -> None:
        client, tries = self._client, 0
        while missing := tuple(place for place in places if place not in self._added):
            self.opened_s = self.opened_s or time.monotonic()
            request = self._identity, _listed(missing)
            try:
                answer = await client.ask(await client.coordinator(), Line.COORDINATING, Api.ADD_PARTITIONS, *request)
            except errors.KafkaConnectionError:
                await client.look_again()
                continue
            added, refusals = _additions(answer[ANSWER_AT + 4 :])
            self._added |= added
            tries += 1
            if refusals and not (tries <= TRIES_AT_ONCE and _too_soon(refusals)):
                await self._bear(refusals)

    async def _produce(self, batches: dict[TopicPartition, deque[bytes]]) -> dict[TopicPartition, int]:
        """A request holds one batch of a partition. One that is sent twice is stored once, by its sequence number."""
        offsets: dict[TopicPartition, int] = {}
        while waiting := [place for place, queue in batches.items() if queue]:
            by_leader: defaultdict[int, dict[TopicPartition, tuple[bytes, ...]]] = defaultdict(dict)
            for place in waiting:
                by_leader[await self._client.leader(place)][place] = (
                    len(batches[place][0]).to_bytes(4),
                    batches[place][0],
                )
            sends = [self._send(*one) for one in by_leader.items()]
            answers = [await sends[0]] if len(sends) == 1 else await asyncio.gather(*sends)
            refusals = set()
            for answer in filter(None, answers):
                for place, (code, offset) in _outcomes(answer, ANSWER_AT, _PRODUCED):
                    if code:
                        refusals.add((place.topic, code))
                    else:
                        offsets.setdefault(place, offset)
                        batches[place].popleft()
            if refusals:
                await self._bear(refusals)
            elif None in answers:
                await self._client.look_again()
        return offsets

    async def _send(self, node: int, batches: Mapping[TopicPartition, tuple[bytes, ...]]) -> bytes | None:
        try:
            return await self._client.ask(node, Line.WRITING, Api.PRODUCE, self._produce_head, *_by_topic(batches))
        except errors.KafkaConnectionError:
            return None

    async def _end(self) -> None:
        """Never sent again unless it was answered: a first copy that arrived late would commit half of the next."""
        client = self._client
        while True:
            try:
                node = await client.coordinator()
                answer = await client.ask(node, Line.COORDINATING, Api.END_TRANSACTION, self._identity, _COMMIT)
            except Unsent:
                await client.look_again()
                continue
            if not (code := int.from_bytes(answer[ANSWER_AT + 4 :], signed=True)):
                break
            await self._bear({(client.transactional_id, code)})
        self._added.clear()
        self.opened_s = None

    async def _bear(self, refusals: Refusals) -> None:
        """Raises the error of any topic or id that no retry would mend, and otherwise waits for the retry."""
        self._refusals = refusals
        for name, code in refusals:
            kind = errors.for_code(code)
            if kind is errors.InvalidProducerEpoch:
                raise errors.ProducerFenced
            if kind is errors.TransactionalIdAuthorizationFailed:
                raise kind(self._client.transactional_id)
            if not may_pass(code):
                raise kind(name)
        if _too_soon(refusals):
            await asyncio.sleep(TOO_SOON_RETRY_S)
        else:
            await self._client.look_again()


def _too_soon(refusals: Refusals) -> bool:
    return all(code == errors.ConcurrentTransactions.errno for _, code in refusals)


@lru_cache(1024)
def _listed(places: tuple[TopicPartition, ...]) -> bytes:
    return b"".join(_by_topic(dict.fromkeys(places, ())))


@lru_cache(1024)
def _additions(answer: bytes) -> tuple[Set[TopicPartition], Refusals]:
    codes = [(place, code) for place, (code,) in _outcomes(answer, 0, _ADDED)]
    return {place for place, code in codes if not code}, {(place.topic, code) for place, code in codes if code}


def _by_topic(parts: Mapping[TopicPartition, tuple[bytes, ...]]) -> list[bytes]:
    """An array of topics, each with an array of partitions, each followed by its parts."""
    topics: defaultdict[str, list[TopicPartition]] = defaultdict(list)
    for place in parts:
        topics[place.topic].append(place)
    pieces = [len(topics).to_bytes(4)]
    for topic, places in topics.items():
        pieces += string(topic), len(places).to_bytes(4)
        for place in places:
            pieces += place.partition.to_bytes(4), *parts[place]
    return pieces


def _outcomes(answer: bytes, at: int, layout: struct.Struct) -> Iterator[tuple[TopicPartition, list[int]]]:
    """Reads such an array, in which `layout` starts with the partition's number."""
    topic_count, at = int.from_bytes(answer[at : at + 4]), at + 4
    for _ in range(topic_count):
        name_end = at + 2 + int.from_bytes(answer[at : at + 2])
        topic, rows_at = answer[at + 2 : name_end].decode(), name_end + 4
        at = rows_at + layout.size * int.from_bytes(answer[name_end:rows_at])
        for partition, *fields in layout.iter_unpack(answer[rows_at:at]):
            yield TopicPartition(topic, partition), fields
