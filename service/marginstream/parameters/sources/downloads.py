"""The bytes at an address, bounded in size and time."""

import io
import os
import ssl
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from marginstream.errors import InputError
from marginstream.formats.containers import check_size
from marginstream.parameters.sources.addresses import Remote, file_name, shown
from marginstream.parameters.sources.files import FetchError, open_regular

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

FETCH_SECONDS_MAX = 900.0
_SILENCE_SECONDS_MAX = 60
_IN_MEMORY_BYTES_MAX = 1 << 30
_S3_BLOCK_BYTES = 16 << 20

# Resolves an address, or raises InputError for one that is not to be requested.
Admit = Callable[[str], Path | Remote]


def fetch(uri: str, admit: Admit, spool_folder: Path | None, seconds_max: float = FETCH_SECONDS_MAX) -> BinaryIO:
    """A seekable file. A download has no name on disk, so nothing is left behind by a kill."""
    place = admit(uri)
    try:
        if isinstance(place, Path):
            return _open_local(place, uri, admit)
        deadline = time.monotonic() + seconds_max
        for spool, bytes_max in _spools(spool_folder):
            sink = _Sink(spool, bytes_max, file_name(uri), deadline)
            try:
                if place.scheme == "s3":
                    _from_s3(place, sink)
                else:
                    _from_http(place, sink, admit)
            except _NoRoom:
                spool.close()
            except BaseException:
                spool.close()
                raise
            else:
                return io.BufferedReader(spool) if isinstance(spool, io.RawIOBase) else spool
    except InputError:
        raise
    except Exception as error:
        raise FetchError(f"{shown(uri)}: {_cause(error)}") from None
    raise FetchError(f"{shown(uri)}: there is no room for it on disk, and it is too large for memory")


def _open_local(path: Path, uri: str, admit: Admit) -> BinaryIO:
    file = open_regular(path)
    try:
        # A link could have been swapped in between the check and the opening.
        if admit(uri) != path or not os.path.samestat(os.fstat(file.fileno()), path.lstat()):
            raise OSError("replaced while it was being opened")
    except BaseException:
        file.close()
        raise
    return file


def _spools(folder: Path | None) -> Iterator[tuple[BinaryIO, int | None]]:
    """Places for a download, each tried if the one before is full or read-only."""
    for place in dict.fromkeys((folder, None)):
        with suppress(OSError):
            if place is not None:
                place.mkdir(mode=0o700, parents=True, exist_ok=True)
            yield tempfile.TemporaryFile(buffering=0, dir=place), None  # noqa: SIM115
    yield io.BytesIO(), _IN_MEMORY_BYTES_MAX


class _NoRoom(Exception):
    pass


class _Sink(io.RawIOBase):
    def __init__(self, spool: BinaryIO, bytes_max: int | None, name: str, deadline: float) -> None:
        self._spool = spool
        self._bytes_max = bytes_max
        self._size = 0
        self._deadline = deadline
        self.name = name

    def seconds_left(self) -> float:
        if (left := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    def write(self, chunk: "ReadableBuffer") -> int:
        size = len(memoryview(chunk))
        self._size += size
        check_size(self._size, self.name)
        self.seconds_left()
        if self._bytes_max is None or self._size <= self._bytes_max:
            with suppress(OSError):
                if self._spool.write(chunk) == size:
                    return size
        raise _NoRoom


def _from_http(place: Remote, sink: _Sink, admit: Admit) -> None:
    import aiohttp
    from fsspec.implementations.http import HTTPFileSystem

    async def vet(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """Runs before each request is sent, those of redirects too."""
        try:
            admit(str(request.url))
        except InputError as error:
            raise InputError(f"redirects to {error.file}, which {error.cause}", shown(place.target)) from None
        response = await send(request)
        if response.status == 200:
            try:
                check_size(response.content_length or 0, sink.name)
            except InputError:
                response.close()
                raise
        return response

    timeout = aiohttp.ClientTimeout(sink.seconds_left(), _SILENCE_SECONDS_MAX, _SILENCE_SECONDS_MAX)
    client = {
        "middlewares": (vet,),
        "timeout": timeout,
        # The hash is of the file as it is stored.
        "headers": {"Accept-Encoding": "identity"},
        "auto_decompress": False,
        # Proxies, and credentials in .netrc.
        "trust_env": True,
    }
    system = HTTPFileSystem(client_kwargs=client, encoded=True, skip_instance_cache=True)
    system.get_file(place.target, sink)


def _from_s3(place: Remote, sink: _Sink) -> None:
    from s3fs import S3FileSystem

    timeouts = {"connect_timeout": _SILENCE_SECONDS_MAX, "read_timeout": _SILENCE_SECONDS_MAX}
    system = S3FileSystem(config_kwargs=timeouts, version_aware="?versionId=" in place.target, skip_instance_cache=True)
    with system.open(place.target, "rb", cache_type="none") as source:
        check_size(source.size, sink.name)
        while block := source.read(_S3_BLOCK_BYTES):
            sink.write(block)


def _cause(error: Exception) -> str:
    """In our own words, since the libraries' messages quote whole addresses and what servers answer."""
    if isinstance(error, TimeoutError):
        return "the download took too long"
    if isinstance(error, FileNotFoundError):
        return "not found"
    if isinstance(error, PermissionError):
        return "access is denied"
    if isinstance(error, ImportError) and error.name == "s3fs":
        return "s3 addresses need the s3 extra: pip install 'marginstream[s3]'"
    if isinstance(status := getattr(error, "status", None), int) and status >= 400:
        return f"the server answered {status}"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0).lower()
    return f"could not be fetched ({type(error).__name__})"
