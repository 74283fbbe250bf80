"""Opens a local file or downloads a remote one, within limits of size and time."""

import errno
import os
import ssl
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from marginstream.errors import InputError
from marginstream.formats.containers import check_size
from marginstream.parameters.sources.addresses import Remote, file_name, shown
from marginstream.parameters.sources.files import FetchError, open_regular

FETCH_SECONDS_MAX = 900.0
_SILENCE_SECONDS_MAX = 60
_S3_BLOCK_BYTES = 16 << 20

# Resolves an address, or raises InputError for one that must not be requested.
Admit = Callable[[str], Path | Remote]


def fetch(uri: str, admit: Admit, folder: Path | None, seconds_max: float = FETCH_SECONDS_MAX) -> BinaryIO:
    """Returns a seekable file. A download is saved in `folder`, or in the temporary folder if that is None."""
    place = admit(uri)
    try:
        with ExitStack() as close_on_failure:
            if isinstance(place, Path):
                file = close_on_failure.enter_context(open_regular(place))
                # A link could have been swapped in between the check and the opening.
                if admit(uri) != place or not os.path.samestat(os.fstat(file.fileno()), place.lstat()):
                    raise OSError("replaced while it was being opened")
            else:
                file = close_on_failure.enter_context(_unnamed_file(folder, uri))
                _download(place, file, admit, seconds_max)
                file.flush()
            close_on_failure.pop_all()
            return file
    except (InputError, FetchError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _not_saved(uri, folder, error) from None
        raise FetchError(f"{shown(uri)}: {cause_of(error)}") from None


def _unnamed_file(folder: Path | None, uri: str) -> BinaryIO:
    """The file has no name on disk, so a killed process leaves nothing behind."""
    try:
        if folder:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return tempfile.TemporaryFile(dir=folder)
    except OSError as error:
        raise _not_saved(uri, folder, error) from None


def _not_saved(uri: str, folder: Path | None, error: OSError) -> FetchError:
    return FetchError(f"{shown(uri)}: cannot be saved in {folder or 'the temporary folder'} ({error.strerror})")


def _download(place: Remote, file: BinaryIO, admit: Admit, seconds_max: float) -> None:
    """Writes a remote file to `file`, and stops as soon as it is too large or too slow."""
    # These are slow to import, and the process that loads local files needs neither.
    import aiohttp
    import fsspec

    url, deadline = place.target, time.monotonic() + seconds_max

    def check_limits(stated_size: int | None, size_so_far: int) -> None:
        check_size(max(stated_size or 0, size_so_far), file_name(url))
        if time.monotonic() > deadline:
            raise TimeoutError

    async def guard(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """aiohttp runs this before each request, so a redirect out of the allowed roots is never followed."""
        try:
            admit(str(request.url))
        except InputError as error:
            raise InputError(f"redirects to {error.file}, which {error.cause}", shown(url)) from None
        return await send(request)

    if place.scheme == "s3":
        # s3fs's get_file writes only to a file that has a name.
        with s3_filesystem(url).open(url, "rb", cache_type="none") as source:
            check_limits(source.size, 0)
            while block := source.read(_S3_BLOCK_BYTES):
                check_limits(source.size, file.tell())
                file.write(block)
        return
    client = {
        "middlewares": (guard,),
        "timeout": aiohttp.ClientTimeout(seconds_max, _SILENCE_SECONDS_MAX, _SILENCE_SECONDS_MAX),
        # The event's hash is of the file as it is stored, so it must arrive that way.
        "headers": {"Accept-Encoding": "identity"},
        "auto_decompress": False,
        # This honours proxy variables, and credentials in .netrc.
        "trust_env": True,
    }
    system = fsspec.filesystem("http", client_kwargs=client, encoded=True, skip_instance_cache=True)
    # fsspec calls the hook with the Content-Length before it reads the body, and again after each block.
    system.get_file(url, file, callback=fsspec.Callback(hooks={"limits": check_limits}))


def s3_filesystem(url: str) -> Any:
    import fsspec

    timeouts = {"connect_timeout": _SILENCE_SECONDS_MAX, "read_timeout": _SILENCE_SECONDS_MAX}
    return fsspec.filesystem("s3", config_kwargs=timeouts, version_aware="?versionId=" in url, skip_instance_cache=True)


def cause_of(error: Exception) -> str:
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
