"""Opens files in such a way that the bytes that are hashed are the bytes that are parsed."""

import hashlib
import io
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from xxhash import xxh3_64_intdigest

from marginstream.errors import InputError
from marginstream.formats.containers import check_size

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_BLOCK_BYTES = 1 << 20


class FetchError(OSError):
    """A file could not be fetched, or is not the one that was named. Another try may succeed."""


def open_regular(path: Path) -> BinaryIO:
    """Refuses pipes and devices, which could block or never end."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    if not stat.S_ISREG(os.fstat(descriptor).st_mode):
        os.close(descriptor)
        raise InputError("is not a regular file", path.name)
    return os.fdopen(descriptor, "rb")


def fingerprint(status: os.stat_result) -> tuple[int, ...]:
    """Returns values that change when a file does. They include its ctime, which no copying tool can set back."""
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def hashed(file: BinaryIO, name: str) -> tuple[str, BinaryIO]:
    """Returns a seekable file's SHA-256, and a view of the file that raises FetchError if its bytes have changed."""
    check_size(file.seek(0, io.SEEK_END), name)
    file.seek(0)
    digest = hashlib.sha256()
    sums: list[int] = []
    size = 0
    # SHA-256 is the slow part, so the next block is read meanwhile.
    with ThreadPoolExecutor(1) as thread:
        hashing = thread.submit(digest.update, b"")
        while block := file.read(_BLOCK_BYTES):
            size += len(block)
            check_size(size, name)
            before, hashing = hashing, thread.submit(digest.update, block)
            sums.append(xxh3_64_intdigest(block))
            before.result()
        hashing.result()
    return digest.hexdigest(), io.BufferedReader(_Unchanged(file, name, sums, size))


class _Unchanged(io.RawIOBase):
    """Checks each block against its checksum from the time of hashing, which spares a private copy of the file."""

    def __init__(self, file: BinaryIO, name: str, sums: list[int], size: int) -> None:
        self._file = file
        self._name = name
        self._sums = sums
        self._size = size
        self._position = 0
        self._index = -1
        self._block = memoryview(b"")
        self._changed = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._raise_if_changed()
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("seek before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        if self._position >= self._size:
            return 0
        index, start = divmod(self._position, _BLOCK_BYTES)
        if index != self._index:
            self._file.seek(index * _BLOCK_BYTES)
            block = self._file.read(_BLOCK_BYTES)
            self._changed |= xxh3_64_intdigest(block) != self._sums[index] or len(block) <= start
            self._raise_if_changed()
            self._index, self._block = index, memoryview(block)
        target = memoryview(buffer).cast("B")
        part = self._block[start : start + len(target)]
        target[: len(part)] = part
        self._position += len(part)
        return len(part)

    def _raise_if_changed(self) -> None:
        if self._changed:
            raise FetchError(f"{self._name}: changed while it was being read")
