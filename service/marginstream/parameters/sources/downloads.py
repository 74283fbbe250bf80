"""Opens a local file or downloads a remote one, within limits of size and time."""

import io
import os
import shutil
import ssl
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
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

# Resolves an address, or raises InputError for one that must not be requested.
Admit = Callable[[str], Path | Remote]


def fetch(uri: str, admit: Admit, spool_folder: Path | None, seconds_max: float = FETCH_SECONDS_MAX) -> BinaryIO:
    """Returns a seekable file. A download has no name on disk, so a killed process leaves nothing behind."""
    place = admit(uri)
    try:
        if isinstance(place, Path):
            return _open_local(place, uri, admit)
        deadline = time.monotonic() + seconds_max
        download = _download_s3 if place.scheme == "s3" else _download_http
        for spool in _spools(spool_folder):
            with suppress(_NoRoom), ExitStack() as close_on_failure:
                close_on_failure.enter_context(spool)
                download(place.target, _LimitedWriter(spool, file_name(uri), deadline), admit)
                close_on_failure.pop_all()
                return io.BufferedReader(spool) if isinstance(spool, io.RawIOBase) else spool
    except InputError:
        raise
    except Exception as error:
        raise FetchError(f"{shown(uri)}: {_cause(error)}") from None
    raise FetchError(f"{shown(uri)}: there is no room for it on disk, and it is too large for memory")


def _open_local(path: Path, uri: str, admit: Admit) -> BinaryIO:
    with ExitStack() as close_on_failure:
        file = close_on_failure.enter_context(open_regular(path))
        # A link could have been swapped in between the check and the opening.
        if admit(uri) != path or not os.path.samestat(os.fstat(file.fileno()), path.lstat()):
            raise OSError("replaced while it was being opened")
        close_on_failure.pop_all()
    return file


def _spools(folder: Path | None) -> Iterator[BinaryIO]:
    """Yields the places to try for a download: the given folder, the temporary folder, and then memory."""
    for place in dict.fromkeys((folder, None)):
        with suppress(OSError):
            if place is not None:
                place.mkdir(mode=0o700, parents=True, exist_ok=True)
            yield tempfile.TemporaryFile(buffering=0, dir=place)  # noqa: SIM115
    yield io.BytesIO()


class _NoRoom(Exception):
    """The place that a download is written to is full."""


class _LimitedWriter(io.RawIOBase):
    """Writes a download to its spool, and stops it as soon as it is too large or too slow."""

    def __init__(self, spool: BinaryIO, name: str, deadline: float) -> None:
        self._spool = spool
        self._name = name
        self._deadline = deadline

    def seconds_left(self) -> float:
        if (left := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    def check_size(self, size: int | None) -> None:
        check_size(size or 0, self._name)

    def write(self, chunk: "ReadableBuffer") -> int:
        size = len(memoryview(chunk))
        total = self._spool.tell() + size
        self.check_size(total)
        self.seconds_left()
        if total <= _IN_MEMORY_BYTES_MAX or not isinstance(self._spool, io.BytesIO):
            with suppress(OSError):
                if self._spool.write(chunk) == size:
                    return size
        raise _NoRoom


def _download_http(url: str, writer: _LimitedWriter, admit: Admit) -> None:
    # These are slow to import, and the process that loads local files needs neither.
    import aiohttp
    import fsspec

    async def guard(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """aiohttp runs this before each request, so a redirect out of the allowed roots is never followed."""
        try:
            admit(str(request.url))
        except InputError as error:
            raise InputError(f"redirects to {error.file}, which {error.cause}", shown(url)) from None
        return await send(request)

    client = {
        "middlewares": (guard,),
        "timeout": aiohttp.ClientTimeout(writer.seconds_left(), _SILENCE_SECONDS_MAX, _SILENCE_SECONDS_MAX),
        # The event's hash is of the file as it is stored, so it must arrive that way.
        "headers": {"Accept-Encoding": "identity"},
        "auto_decompress": False,
        # This honours proxy variables, and credentials in .netrc.
        "trust_env": True,
    }
    system = fsspec.filesystem("http", client_kwargs=client, encoded=True, skip_instance_cache=True)
    # fsspec tells the callback the Content-Length before it reads the body.
    progress = fsspec.Callback(hooks={"limit": lambda size, _: writer.check_size(size)})
    system.get_file(url, writer, callback=progress)


def _download_s3(url: str, writer: _LimitedWriter, _: Admit) -> None:
    import fsspec

    timeouts = {"connect_timeout": _SILENCE_SECONDS_MAX, "read_timeout": _SILENCE_SECONDS_MAX}
    system = fsspec.filesystem(
        "s3", config_kwargs=timeouts, version_aware="?versionId=" in url, skip_instance_cache=True
    )
    with system.open(url, "rb", cache_type="none") as source:
        writer.check_size(source.size)
        shutil.copyfileobj(source, writer, _S3_BLOCK_BYTES)


def _cause(error: Exception) -> str:
    """Describes a failure in our own words, since the libraries quote whole addresses and servers' answers."""
    if isinstance(error, TimeoutError):
        return "the download took too long"
    if isinstance(error, FileNotFoundError):
        return "not found"
    if isinstance(error, PermissionError):
        return "access is denied"
    if isinstance(error, ImportError):
        return "s3 addresses need the s3 extra: pip install 'marginstream[s3]'"
    if isinstance(status := getattr(error, "status", None), int) and status >= 400:
        return f"the server answered {status}"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError) and (error.errno or 0) > 0:
        return os.strerror(error.errno or 0).lower()
    return f"could not be fetched ({type(error).__name__})"
