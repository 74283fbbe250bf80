"""The folder or bucket of an archive. A file appears there whole or not at all."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import fsspec

from marginstream.errors import InputError
from marginstream.parameters.sources.addresses import shown
from marginstream.parameters.sources.downloads import cause_of, s3_filesystem
from marginstream.parameters.sources.references import place_of_copies

_PARTIAL = "_partial"
_ABANDONED_AFTER_S = 24 * 3600


class StoreError(OSError):
    """The store failed, and another try may succeed."""


class Store:
    """Paths are relative to `root`. Every method blocks, and may be called from any thread."""

    def __init__(self, root: str) -> None:
        self.root = root
        try:
            place = place_of_copies(root)
        except InputError:
            raise InputError("an archive is a folder, or an address such as s3://risk/archive", shown(root)) from None
        self._folder = place if isinstance(place, Path) else None
        self._base = str(place) if isinstance(place, Path) else place.target.rstrip("/")
        with self._worded(""):
            self._system = fsspec.filesystem("file") if self._folder else s3_filesystem(root)

    def shown(self, path: str) -> str:
        return f"{shown(self.root).rstrip('/')}/{path}".rstrip("/")

    def names(self, folder: str) -> list[str]:
        """Returns what a folder holds, in order. One that does not exist holds nothing."""
        with self._worded(folder), suppress(FileNotFoundError):
            self._system.invalidate_cache()
            return sorted(one.rpartition("/")[2] for one in self._system.ls(f"{self._base}/{folder}", detail=False))
        return []

    def files_under(self, folder: str) -> list[str]:
        with self._worded(folder):
            return list(self._system.find(f"{self._base}/{folder}"))

    def exists(self, path: str) -> bool:
        with self._worded(path):
            self._system.invalidate_cache()
            return bool(self._system.exists(f"{self._base}/{path}"))

    @contextmanager
    def open(self, path: str) -> Iterator[BinaryIO]:
        """Only the bytes that are asked for are fetched."""
        with self._worded(path), self._system.open(f"{self._base}/{path}", "rb", cache_type="none") as file:
            yield file

    def write(self, path: str, content: bytes, *, overwrite: bool = False) -> bool:
        """Returns False if the file exists and may not be overwritten. Of two who write at once, one gets that."""
        with self._worded(path):
            if self._folder:
                return _write_local(self._folder, path, content, overwrite=overwrite)
            with suppress(FileExistsError):
                self._system.pipe_file(f"{self._base}/{path}", content, mode="overwrite" if overwrite else "create")
                return True
            return False

    def prepare(self, marker: str, content: bytes) -> None:
        """Checks that the store refuses to overwrite a file, and deletes what killed writers left unfinished."""
        self.write(marker, content)
        if self.write(marker, content):
            cause = "the store ignores If-None-Match, so two archivers could write a record twice. Use another store"
            raise InputError(cause, self.shown(""))
        for partial in (self._folder / _PARTIAL).iterdir() if self._folder else ():
            with suppress(FileNotFoundError):
                if partial.stat().st_mtime < time.time() - _ABANDONED_AFTER_S:
                    partial.unlink()

    @contextmanager
    def _worded(self, path: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise StoreError(f"{self.shown(path)}: {cause_of(error)}") from error


def _write_local(root: Path, path: str, content: bytes, *, overwrite: bool) -> bool:
    """A link, unlike a rename, fails if its name is taken."""
    partial, target = root / _PARTIAL / secrets.token_hex(8), root / path
    for folder in (partial.parent, target.parent):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        (os.replace if overwrite else os.link)(partial, target)
    except FileExistsError:
        return False
    finally:
        partial.unlink(missing_ok=True)
    # After a power cut, a later file must not be there without this one.
    for folder in (target.parent, target.parent.parent):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    return True
