"""Opens the files inside a plain, zip or gzip file, which is recognised by its content, within limits on size."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, TYPE_CHECKING, BinaryIO, NamedTuple

from marginstream.errors import InputError
from marginstream.formats.repetition import CHUNK_BYTES, without_endless_repeats
from marginstream.messages.limits import PARAMETER_FILE_BYTES_MAX

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

HEAD_BYTES = 64 * 1024
MEMBERS_MAX = 1000
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError)


class Member(NamedTuple):
    """One file inside an archive, or a plain file itself. Only one member of an archive may be open at a time."""

    # This is the path inside a zip, and "" for a plain or gzip file.
    inner_name: str
    # Each call gives the unpacked content from its start, a piece at a time.
    chunks: Callable[[], Iterator[bytes]]
    file: str
    # A zip states each member's checksum. For other files it is None.
    crc: int | None = None

    def open(self) -> BinaryIO:
        """Opens the content for reading forwards. An archive's checksum is checked when the end is reached."""
        return io.BufferedReader(_Stream(self.chunks(), self.file), HEAD_BYTES)

    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    def checksum(self) -> int:
        """Returns the CRC-32 of the unpacked content."""
        if self.crc is not None:
            return self.crc
        crc = 0
        with self.open() as stream:
            while chunk := stream.read(CHUNK_BYTES):
                crc = zlib.crc32(chunk, crc)
        return crc


def is_archive(head: bytes) -> bool:
    return head.startswith((*_ZIP, _GZIP))


def check_size(size: int, name: str) -> None:
    if size > PARAMETER_FILE_BYTES_MAX:
        raise InputError(f"is larger than the limit of {PARAMETER_FILE_BYTES_MAX / 1e9:g} GB unpacked", name)


def members(file: BinaryIO, name: str) -> list[Member]:
    """Lists the members of a seekable file. A plain or gzip file has one."""
    check_size(file.seek(0, io.SEEK_END), name)
    file.seek(0)
    magic = file.read(4)
    if magic.startswith(_ZIP):
        return _zip_members(file, name)

    def from_start() -> Iterator[bytes]:
        file.seek(0)
        if magic.startswith(_GZIP):
            return without_endless_repeats(_unpack(partial(gzip.open, file), file, 0, name), name, 1)
        return iter(partial(file.read, CHUNK_BYTES), b"")

    return [Member("", from_start, name)]


def _zip_members(file: BinaryIO, name: str) -> list[Member]:
    with _refusing_damage(name):
        archive = zipfile.ZipFile(file)
    entries = [entry for entry in archive.infolist() if not _is_clutter(entry.filename)]
    if len(entries) > MEMBERS_MAX:
        raise InputError(f"holds {len(entries):,} files; the limit is {MEMBERS_MAX:,}", name)
    # zipfile never returns more than the size that an entry states.
    check_size(sum(entry.file_size for entry in entries), name)
    for entry in entries:
        if entry.flag_bits & 1:
            raise InputError("is protected by a password; unpack it first", name)
        # zipfile unpacks the other methods with no bound on memory.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("is not compressed with Deflate; unpack it first", name)
        if entry.header_offset < 0:
            raise _damaged(name)

    def chunks_of(entry: zipfile.ZipInfo) -> Iterator[bytes]:
        unpacked = _unpack(partial(archive.open, entry), file, entry.header_offset, name)
        return without_endless_repeats(unpacked, name, len(entries))

    return [Member(entry.filename, partial(chunks_of, entry), name, entry.CRC) for entry in entries]


def _unpack(
    open_member: Callable[[], IO[bytes] | gzip.GzipFile], archive: BinaryIO, start: int, name: str
) -> Iterator[tuple[bytes, int]]:
    """Yields each unpacked chunk, with the number of packed bytes read since `start`, where the member begins."""
    with _refusing_damage(name), open_member() as member:
        while chunk := member.read(CHUNK_BYTES):
            yield chunk, archive.tell() - start


def _is_clutter(inner_name: str) -> bool:
    """Says whether an entry is a folder, or one of the files that macOS adds to the archives that it makes."""
    return inner_name.endswith("/") or PurePosixPath(inner_name).name.startswith(("._", ".DS_Store"))


def _damaged(name: str) -> InputError:
    # The libraries' own messages are not passed on, because they quote the file's bytes.
    return InputError("the archive is damaged or cut short", name)


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, NotImplementedError, ValueError, OverflowError):
        raise _damaged(name) from None


class _Stream(io.RawIOBase):
    """Presents chunks as a readable file, and refuses them once they pass the limit on size."""

    def __init__(self, chunks: Iterator[bytes], name: str) -> None:
        self._chunks = chunks
        self._name = name
        self._size = 0
        self._pending = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        if not self._pending:
            self._pending = memoryview(next(self._chunks, b""))
            self._size += len(self._pending)
            check_size(self._size, self._name)
        target = memoryview(buffer).cast("B")
        part, self._pending = self._pending[: len(target)], self._pending[len(target) :]
        target[: len(part)] = part
        return len(part)
