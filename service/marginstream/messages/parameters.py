"""The message of the `parameter-files` topic."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import force_setattr

from marginstream.messages.fields import DEFAULT_HOUSE, Name, OptionalName
from marginstream.messages.limits import EVENT_CONTENT_BYTES_MAX
from marginstream.messages.names import canonical_name


def version_of(file_hashes: Iterable[str], options: Mapping[str, str]) -> str:
    lines = [*(sha256.lower() for sha256 in file_hashes), *(f"{name}={value}" for name, value in options.items())]
    return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()[:12]


class FileReference(Struct, frozen=True, omit_defaults=True):
    """`holds` tells `publish parameters --update` which files a new one replaces; workers ignore it.

    `content_gzip` is the file itself, gzipped, which is then read in place of `uri`. Only house rules may have it.
    """

    uri: Annotated[str, Meta(min_length=1, max_length=4096)]
    sha256: Annotated[str, Meta(pattern="^[0-9a-fA-F]{64}$")]
    holds: tuple[Name, ...] = ()
    content_gzip: Annotated[bytes, Meta(max_length=EVENT_CONTENT_BYTES_MAX)] = b""


class ParameterEvent(Struct, frozen=True, kw_only=True):
    """Names a house's whole parameter set. The last good event is in force.

    A set that cuts a product's one-lot futures margins by more than half is held, unless it has `accept_cuts`.
    """

    house: Name = DEFAULT_HOUSE
    files: Annotated[tuple[FileReference, ...], Meta(min_length=1, max_length=100)]
    options: Annotated[dict[Name, OptionalName], Meta(max_length=100)] = {}
    accept_cuts: bool = False

    def __post_init__(self) -> None:
        force_setattr(self, "house", canonical_name(self.house))
        if sum(bool(file.content_gzip) for file in self.files) > 1:
            raise ValueError("only one file of an event, its house rules, may have `content_gzip`")

    @property
    def version(self) -> str:
        return version_of((file.sha256 for file in self.files), self.options)
