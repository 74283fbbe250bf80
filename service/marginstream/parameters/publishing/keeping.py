"""Copies an event's files to places that are named by their hashes, so that its version can be loaded years later."""

import os
import secrets
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import fsspec
from msgspec.structs import replace

from marginstream.errors import InputError, Report
from marginstream.messages import FileReference, ParameterEvent
from marginstream.parameters.sources.addresses import locate, shown
from marginstream.parameters.sources.downloads import Admit, cause_of, s3_filesystem
from marginstream.parameters.sources.files import FetchError
from marginstream.parameters.sources.references import address_of_copy, open_reference, place_of_copies


def keep_files(event: ParameterEvent, root: str, admit: Admit, warn: Report) -> ParameterEvent:
    """Copies each file to ROOT/SHA256/NAME, unless a sound copy is there, and returns an event that names the copies.

    A file that cannot be read keeps its address, with a warning. A copy that cannot be written raises FetchError.
    """
    place_of_copies(root)
    return replace(event, files=tuple(_keep(file, root, admit, warn) for file in event.files))


def _keep(file: FileReference, root: str, admit: Admit, warn: Report) -> FileReference:
    with ExitStack() as stack:
        try:
            copy = replace(file, uri=address_of_copy(file, root))
            with suppress(FetchError), open_reference(replace(copy, content_gzip=b""), locate):
                return copy
            source = stack.enter_context(open_reference(file, admit))
        except (InputError, FetchError) as error:
            warn(f"{error}; so no copy of it is kept")
            return file
        try:
            _write(source, copy.uri)
        except FetchError:
            raise
        except Exception as error:
            raise FetchError(f"{shown(copy.uri)}: cannot be written: {cause_of(error)}") from None
    return copy


def _write(source: BinaryIO, uri: str) -> None:
    """The copy appears whole or not at all, since both a rename and an upload to S3 are atomic."""
    place = locate(uri)
    if not isinstance(place, Path):
        with tempfile.NamedTemporaryFile() as staged:
            shutil.copyfileobj(source, staged)
            staged.flush()
            s3_filesystem(uri).put_file(staged.name, place.target)
        return
    system, partial = fsspec.filesystem("file", auto_mkdir=True), place.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with system.open(partial, "wb") as file:
            shutil.copyfileobj(source, file)
            file.flush()
            os.fsync(file.fileno())
        system.mv(partial, place)
    finally:
        partial.unlink(missing_ok=True)
