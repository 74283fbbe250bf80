"""Turns a parsed file into bytes and back. Its arrays are used in place, from a memory map or a pipe's buffer."""

import mmap
import pickle
import struct
from collections.abc import Iterator

from marginstream.native.garbage_collection import collector_paused
from marginstream.parameters.loading.parser import ParsedFile

_ALIGNMENT = 64
_COUNT = struct.Struct("<Q")


@collector_paused()
def pack(parsed: ParsedFile) -> list[memoryview]:
    """Returns the pieces to write: a table of sizes, the pickle and each array, all aligned. No array is copied."""
    arrays: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps(parsed, protocol=5, buffer_callback=arrays.append)
    sections = [memoryview(pickled), *(array.raw() for array in arrays)]
    table = struct.pack(f"<{len(sections) + 1}Q", len(sections), *map(len, sections))
    return [
        piece
        for section in (memoryview(table), *sections)
        for piece in (section, memoryview(bytes(-len(section) % _ALIGNMENT)))
    ]


def joined(pieces: list[memoryview]) -> memoryview:
    """Copies the pieces into one block of page-aligned memory."""
    memory = mmap.mmap(-1, sum(map(len, pieces)))
    for piece in pieces:
        memory.write(piece)
    return memoryview(memory)


@collector_paused()
def unpack(packed: memoryview) -> ParsedFile:
    """Arrays are read-only wherever they came from, so that kernels are compiled for one type."""
    pickled, *arrays = _sections(packed.toreadonly())
    parsed: ParsedFile = pickle.loads(pickled, buffers=arrays)
    return parsed


def _sections(packed: memoryview) -> Iterator[memoryview]:
    (count,) = _COUNT.unpack_from(packed)
    end = _COUNT.size * (count + 1)
    for size in struct.unpack_from(f"<{count}Q", packed, _COUNT.size):
        start = end + -end % _ALIGNMENT
        end = start + size
        yield packed[start:end]
