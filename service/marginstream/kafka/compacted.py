"""The latest value of each key in a partition of the state topic."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from numpy.typing import NDArray

from marginstream.kafka.consumer import STALL_TIMEOUT_S
from marginstream.kafka.protocol.batches import PADDING_BYTES, CompletedFetch
from marginstream.kafka.protocol.fetcher import Fetcher
from marginstream.kafka.protocol.network_client import NetworkClient
from marginstream.kafka.protocol.offloading import offload
from marginstream.native.jit import kernel
from marginstream.native.machine import address_of, byte_at, copy, part, wrapping_product
from marginstream.native.packed import ABSENT, KEY_AT, KEY_BYTES, OFFSET, VALUE_AT, VALUE_BYTES, Packed

FETCH_BYTES = 2 * 2**20
UNPACKED_BYTES = 8 * 2**20
# Records that later ones have replaced are let go once they may take this much, or as much as the rest.
SLACK_BYTES = 64 * 2**20
_UNPACKING_MAX = 2


class Latest:
    """Records in the order of the topic. A key that was deleted last has none."""

    def __init__(self) -> None:
        self._parts: list[Packed] = []
        self._bytes = self._sifted_bytes = 0

    def add(self, records: Packed) -> None:
        self._parts.append(records)
        self._bytes += _size_bytes(records)
        if self._bytes > self._sifted_bytes + max(self._sifted_bytes, SLACK_BYTES):
            self._parts = [_tight(records) for records in self.parts()]
            self._bytes = self._sifted_bytes = sum(map(_size_bytes, self._parts))

    def parts(self) -> Iterator[Packed]:
        """Uses it up, so that each part is freed once it has been read."""
        parts, self._parts = self._parts, []
        keys = np.zeros((2 << sum(map(len, parts)).bit_length(), 2), np.int64)
        sifted = []
        for records in reversed(parts):
            wanted = np.empty(len(records), np.bool_)
            _sift(address_of(records.data), records.table, keys, wanted)
            sifted.append(Packed(records.data, records.table[wanted]))
        del parts, keys
        while sifted:
            if len(records := sifted.pop()):
                yield records


async def read_latest(client: NetworkClient, place: TopicPartition, mark: int, progress: Callable[[], None]) -> Latest:
    """Of the records before the one at `mark`. The next answer is fetched while the last two are unpacked."""
    reader, latest, marked = Fetcher(client, place, FETCH_BYTES), Latest(), False

    async def fetch(position: int) -> CompletedFetch:
        try:
            async with asyncio.timeout(STALL_TIMEOUT_S):
                while True:
                    try:
                        if (fetched := await reader.fetch(position)).end > position:
                            return fetched
                    except OffsetOutOfRangeError:
                        position = await client.first_offset(place)
        except TimeoutError:
            raise TimeoutError(f"reading {place.topic} is stuck at offset {position} of {mark}") from None

    async def keep(fetched: CompletedFetch, before: asyncio.Task[None] | None) -> None:
        nonlocal marked
        parts = await offload(fetched.size_bytes, lambda: _unpack(fetched))
        if before is not None:
            await before
        for records in parts:
            count = int(np.searchsorted(records.table[:, OFFSET], mark))
            marked |= count < len(records) and records.table[count, OFFSET] == mark
            await offload(len(records.data), partial(latest.add, records.part(0, count)))
        progress()

    position = 0
    keeping: deque[asyncio.Task[None]] = deque()
    try:
        while position <= mark:
            fetched = await fetch(position)
            position = fetched.end
            if len(keeping) == _UNPACKING_MAX:
                await keeping.popleft()
            keeping.append(asyncio.create_task(keep(fetched, keeping[-1] if keeping else None)))
        await keeping[-1]
    finally:
        for task in keeping:
            task.cancel()
        await asyncio.gather(*keeping, return_exceptions=True)
    if not marked:
        # Had compaction taken an abort marker from ahead of us, committed records would have looked aborted.
        raise TimeoutError("reading the state took longer than the topic's delete.retention.ms")
    return latest


def _unpack(fetched: CompletedFetch) -> list[Packed]:
    parts, position = [], -1
    while position < fetched.end:
        records, position = fetched.unpack(UNPACKED_BYTES)
        parts.append(records)
    return parts


def _size_bytes(records: Packed) -> int:
    return records.data.nbytes + records.table.nbytes


def _tight(records: Packed) -> Packed:
    size = int(records.table[:, [KEY_BYTES, VALUE_BYTES]].sum())
    if 4 * size > 3 * len(records.data):
        return records
    data = np.zeros(size + PADDING_BYTES, np.uint8)
    _gather(address_of(records.data), records.table, address_of(data))
    return Packed(data, records.table)


@part
def _same(one: int, other: int, size: int) -> bool:
    index = 0
    while index < size and byte_at(one + index) == byte_at(other + index):
        index += 1
    return index == size


@kernel
def _sift(data: int, table: NDArray[np.int64], keys: NDArray[np.int64], wanted: NDArray[np.bool_]) -> None:
    """From the last row back. `keys` is a hash table of the address and length of each key that has been met."""
    mask = len(keys) - 1
    for row in range(len(table) - 1, -1, -1):
        key, size, code = data + table[row, KEY_AT], table[row, KEY_BYTES], 0
        for at in range(key, key + size):
            code = wrapping_product(code ^ byte_at(at), 0x2545F4914F6CDD1D)
        slot = (code >> 32) & mask
        while keys[slot, 0] and not (keys[slot, 1] == size and _same(keys[slot, 0], key, max(size, 0))):
            slot = (slot + 1) & mask
        wanted[row] = keys[slot, 0] == 0 and size != ABSENT and table[row, VALUE_BYTES] != ABSENT
        keys[slot, 0], keys[slot, 1] = key, size


@kernel
def _gather(data: int, table: NDArray[np.int64], target: int) -> None:
    at = 0
    for row in range(len(table)):
        copy(target + at, data + table[row, KEY_AT], table[row, KEY_BYTES])
        table[row, KEY_AT] = at
        at += table[row, KEY_BYTES]
        copy(target + at, data + table[row, VALUE_AT], table[row, VALUE_BYTES])
        table[row, VALUE_AT] = at
        at += table[row, VALUE_BYTES]


def compile_kernels() -> None:
    latest = Latest()
    latest.add(Packed.of([(b"key", b"replaced"), (b"key", b"kept")]))
    _tight(next(latest.parts()))
