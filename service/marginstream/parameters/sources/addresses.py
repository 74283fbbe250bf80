"""Parses the address of a parameter file, and decides whether a worker may read from there."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from yarl import URL

from marginstream.errors import InputError

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://|file:/")
_BUCKET = re.compile(r"[A-Za-z0-9._-]+")
_SHOWN_CHARACTERS_MAX = 300


class Remote(NamedTuple):
    scheme: str
    # The host and port, or the bucket.
    origin: str
    segments: tuple[str, ...]
    # The address that is requested. It may hold credentials, so it is never shown.
    target: str

    def is_under(self, root: "Remote") -> bool:
        prefix = tuple(filter(None, root.segments))
        return (self.scheme, self.origin, self.segments[: len(prefix)]) == (root.scheme, root.origin, prefix)


def is_address(text: str) -> bool:
    return _SCHEME.match(text) is not None


def shown(uri: str) -> str:
    """Returns an address without its credentials and query, so that it is safe to show in a message."""
    scheme, separator, rest = uri.partition("://") if is_address(uri) else ("", "", uri)
    if scheme.lower() != "file":
        rest = re.split("[?#]", rest)[0].rpartition("@")[2]
        # A password that holds an unescaped ? or # leaves its first half where the port would be.
        rest = re.sub(r"^([^/:\[]*):(?!\d+(/|$))[^/]*", r"\1", rest)
    return (scheme + separator + rest.partition("?")[0])[:_SHOWN_CHARACTERS_MAX]


def file_name(uri: str) -> str:
    return unquote(shown(uri).rpartition("/")[2]) or shown(uri)


def locate(uri: str) -> Path | Remote:
    """Parses an address without requesting it. A local path has its links and `..` resolved."""
    try:
        if uri.startswith("/"):
            return Path(os.path.realpath(uri))
        parts = urlsplit(uri)
        if parts.scheme == "file" and parts.netloc in ("", "localhost") and parts.path.startswith("/"):
            return Path(os.path.realpath(unquote(parts.path, errors="surrogateescape")))
        if parts.scheme in ("http", "https") and (url := URL(uri)).raw_host:
            # A signed query must be sent exactly as it was written.
            query = "?" + quote(parts.query, safe="%/:=&?~+!$,;'@()*[]") if parts.query else ""
            target = str(url.with_query(None).with_fragment(None)) + query
            return Remote(url.scheme, f"{url.raw_host}:{url.port}", _segments(url.raw_path, uri), target)
        if parts.scheme == "s3" and _BUCKET.fullmatch(parts.netloc):
            return Remote("s3", parts.netloc, _segments(parts.path, uri), "s3" + uri[2:])
    except ValueError:
        pass
    raise InputError("is not an absolute path, nor a file, http, https or s3 address", shown(uri))


def _segments(path: str, uri: str) -> tuple[str, ...]:
    # Servers differ in what they take for `..`, so every way of writing it that one might accept is refused.
    if any(part.partition(";")[0] == ".." for part in re.split(r"[/\\]", unquote(unquote(unquote(path))))):
        raise InputError("has .. in its path", shown(uri))
    return tuple(path.split("/")[1:])


class Roots:
    """The folders and address prefixes that events may name. With none, any local file and nothing else."""

    def __init__(self, roots: Sequence[str]) -> None:
        if not all(roots):
            raise InputError("a --parameter-root is blank")
        self.uris = [root if is_address(root) else str(Path(root).absolute()) for root in roots]
        for root in self.uris:
            locate(root)

    def admit(self, uri: str) -> Path | Remote:
        """Returns where the address points, or raises InputError if that is outside the roots."""
        place = locate(uri)
        if not self.uris:
            if isinstance(place, Path):
                return place
            raise InputError("is not a local file, and no --parameter-root allows it", shown(uri))
        # A root may be a link that is moved from time to time, so it is resolved afresh.
        for root in map(locate, self.uris):
            if isinstance(place, Path) and isinstance(root, Path) and place.is_relative_to(root):
                return place
            if isinstance(place, Remote) and isinstance(root, Remote) and place.is_under(root):
                return place
        raise InputError("is outside every --parameter-root", shown(uri))
