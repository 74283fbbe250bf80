"""Stores parsed files on disk under the hash of their source. No fault of the disk or of an entry stops a load."""

import functools
import mmap
import os
import re
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
from xxhash import xxh3_128, xxh3_128_hexdigest

from marginstream.calculation_code import calculation_digest
from marginstream.errors import InputError, Report
from marginstream.parameters.cache.serialization import joined, unpack
from marginstream.parameters.loading.parser import ParsedFile
from marginstream.parameters.sources.files import fingerprint, open_regular

# The folder may be shared with other things, so only files named like this are ever deleted.
_OURS = re.compile(r"[0-9a-f]{64}-[0-9a-f]{16}\.parsed|[0-9a-f]{32}\.sha256|writing-\w+\.partial")
_CHECKSUM_BYTES = 16
_DISK_BLOCK_BYTES = 4096
_ABANDONED_AFTER_SECONDS = 3600
# File systems round their times, so a file that changed this lately could change again and look the same.
_SETTLED_AFTER_NS = 2_000_000_000


@functools.cache
def _code_tag() -> str:
    """Returns a tag that changes with any code that could change what an entry holds."""
    platform = f"{sys.version_info[:2]} {sys.byteorder} {np.__version__} {msgspec.__version__}"
    return xxh3_128_hexdigest(f"{platform} {calculation_digest()}".encode())[:16]


class Cache:
    """Several processes may share the folder: entries are renamed into place, and never written again."""

    def __init__(self, folder: Path | None, bytes_max: int) -> None:
        self._folder = folder
        self._bytes_max = bytes_max
        self._tag = _code_tag()

    def get(self, sha256: str) -> ParsedFile | None:
        if (packed := self._read(self._entry(sha256))) is not None:
            # A whole entry can still be unusable, if the code was upgraded under the process that wrote it.
            with suppress(Exception):
                return unpack(packed)
        return None

    def put(self, sha256: str, pieces: list[memoryview], warn: Report) -> ParsedFile:
        """Stores a packed file, and returns it mapped from its new entry or, failing that, held in memory."""
        try:
            self._write(self._entry(sha256), pieces)
        except OSError as error:
            warn(f"the parameter cache cannot be written ({error.strerror}), so the next start will parse again")
        return self.get(sha256) or unpack(joined(pieces))

    def known_hash(self, status: os.stat_result) -> str | None:
        """Returns the SHA-256 of a local file that has not changed since it was hashed."""
        stored = self._read(_hash_entry(status))
        return None if stored is None else stored.hex()

    def remember_hash(self, status: os.stat_result, hashed_at_ns: int, sha256: str) -> None:
        if hashed_at_ns - status.st_ctime_ns > _SETTLED_AFTER_NS:
            with suppress(OSError):
                self._write(_hash_entry(status), [memoryview(bytes.fromhex(sha256))])

    def _entry(self, sha256: str) -> str:
        return f"{sha256}-{self._tag}.parsed"

    def _read(self, name: str) -> memoryview | None:
        if self._folder is None:
            return None
        try:
            with open_regular(self._folder / name) as file:
                # An entry is a pickle, so one that another user could have written is not trusted.
                status = os.fstat(file.fileno())
                if status.st_uid not in (os.geteuid(), 0) or status.st_mode & 0o002:
                    return None
                entry = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        except (OSError, ValueError, InputError):
            return None
        body = entry[:-_CHECKSUM_BYTES]
        if _checksum(name, [body]) != entry[-_CHECKSUM_BYTES:]:
            return None
        with suppress(OSError):
            os.utime(self._folder / name)
        return body

    def _write(self, name: str, pieces: list[memoryview]) -> None:
        size = _on_disk(sum(map(len, pieces)) + _CHECKSUM_BYTES)
        if self._folder is None or size > self._bytes_max:
            return
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _evict(self._folder, self._bytes_max - size)
        descriptor, partial = tempfile.mkstemp(".partial", "writing-", self._folder)
        try:
            # There is no fsync, since the checksum catches an entry that a power cut left unfinished.
            with os.fdopen(descriptor, "wb") as file:
                file.writelines(pieces)
                file.write(_checksum(name, pieces))
            Path(partial).replace(self._folder / name)
        finally:
            Path(partial).unlink(missing_ok=True)


def _hash_entry(status: os.stat_result) -> str:
    return f"{xxh3_128_hexdigest(repr(fingerprint(status)).encode())}.sha256"


def _checksum(name: str, pieces: Sequence[memoryview]) -> bytes:
    """The checksum covers the entry's name, so an entry that was renamed is not used."""
    digest = xxh3_128(name.encode())
    for piece in pieces:
        digest.update(piece)
    return digest.digest()


def _on_disk(size: int) -> int:
    return size + -size % _DISK_BLOCK_BYTES


def _evict(folder: Path, bytes_max: int) -> None:
    """Deletes the least recently used entries. A process that has one mapped keeps it."""
    entries = []
    for path in folder.iterdir():
        if _OURS.fullmatch(path.name):
            with suppress(OSError):
                status = path.stat()
                if path.suffix != ".partial":
                    entries.append((status.st_mtime_ns, _on_disk(status.st_size), path))
                elif time.time() - status.st_mtime > _ABANDONED_AFTER_SECONDS:
                    path.unlink()
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > bytes_max:
            path.unlink(missing_ok=True)
