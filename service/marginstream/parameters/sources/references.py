"""Opens the file that an event refers to: in the event itself, among copies kept by hash, or at its own address."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from marginstream.errors import InputError
from marginstream.messages import FileReference
from marginstream.messages.limits import HOUSE_RULES_BYTES_MAX
from marginstream.parameters.sources.addresses import Remote, Roots, file_name, locate, shown
from marginstream.parameters.sources.downloads import FETCH_SECONDS_MAX, Admit, fetch
from marginstream.parameters.sources.files import FetchError, hashed


def place_of_copies(root: str) -> Path | Remote:
    """Raises InputError unless files can be kept under this folder or address."""
    place = locate(Roots([root]).uris[0]) if root else None
    if isinstance(place, Path) or (place and place.scheme == "s3" and not re.search("[?#]", root)):
        return place
    raise InputError("files are kept in a folder, or under an s3:// address", shown(root))


def address_of_copy(reference: FileReference, root: str) -> str:
    """Returns ROOT/SHA256/NAME. The copy keeps the file's name, since a name may give the file's date."""
    place, sha256, name = place_of_copies(root), reference.sha256.lower(), file_name(reference.uri)
    if isinstance(place, Path):
        uri = (place / sha256 / name).as_uri()
    else:
        uri = f"{place.target.rstrip('/')}/{sha256}/{re.sub('[%?#@]', lambda found: quote(found[0]), name)}"
    if name in (".", "..") or re.search(r"[/\\\0]", name) or file_name(uri) != name:
        raise InputError(f"its name is too long for a copy under {shown(root)}, or is no file's", shown(reference.uri))
    return uri


@contextmanager
def open_reference(
    reference: FileReference,
    admit: Admit,
    kept_under: str | None = None,
    download_folder: Path | None = None,
    seconds_max: float = FETCH_SECONDS_MAX,
) -> Iterator[BinaryIO]:
    """Yields a seekable file that has the reference's hash. A copy under `kept_under` needs no leave from `admit`."""
    name = file_name(reference.uri)
    if reference.content_gzip:
        sha256, content = hashed(io.BytesIO(_unpacked(reference.content_gzip, name)), name)
        if sha256 != reference.sha256.lower():
            raise InputError("its content in the event does not have the SHA-256 that the event gives", name)
        yield content
        return
    with ExitStack() as stack:

        def checked(uri: str, admit: Admit) -> BinaryIO:
            sha256, unchanged = hashed(stack.enter_context(fetch(uri, admit, download_folder, seconds_max)), name)
            if sha256 != reference.sha256.lower():
                # The true hash is not reported, since a short secret could be guessed from it.
                raise FetchError(f"{shown(uri)}: its SHA-256 is not the one that the event gives")
            return unchanged

        if kept_under is None:
            file = checked(reference.uri, admit)
        else:
            try:
                file = checked(address_of_copy(reference, kept_under), locate)
            except (InputError, FetchError) as no_copy:
                try:
                    file = checked(reference.uri, admit)
                except (InputError, FetchError) as error:
                    raise FetchError(f"{no_copy}; {error}") from None
        yield file


def _unpacked(packed: bytes, name: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as stream:
            content = stream.read(HOUSE_RULES_BYTES_MAX + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("its `content_gzip` is not a whole gzip file", name) from None
    if len(content) > HOUSE_RULES_BYTES_MAX:
        raise InputError(f"its `content_gzip` unpacks to more than {HOUSE_RULES_BYTES_MAX:,} bytes", name)
    return content
