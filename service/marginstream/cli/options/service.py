"""The flags of a long-running process that follows the parameter topic."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from marginstream.cli.options.settings import setting
from marginstream.parameters import CACHE_BYTES_MAX, Loader, default_cache_folder


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


Host = Annotated[str, setting("host", "The address to listen on.")]
LogLevel = Annotated[Level, setting("log-level", "The least that is logged.", case_sensitive=False)]
Roots = Annotated[
    list[str] | None,
    setting(
        "parameter-root",
        "A folder or address prefix that events may name. Repeats. With none, any local file and no address.",
    ),
]
AcceptedTopicIds = Annotated[
    list[str] | None,
    setting(
        "accept-topic-id",
        "Go on with a topic that was deleted and made again, whose new id this is. Repeats.",
        metavar="ID",
    ),
]
CacheFolder = Annotated[Path | None, setting("cache-dir", "Where parsed parameter files are kept.")]
CacheGigabytes = Annotated[float, setting("cache-gb", "The most that the cache may take.", min=0)]
VersionsKept = Annotated[int, setting("versions-kept", "Versions of each house that stay in memory.", min=1)]

CACHE_GB = CACHE_BYTES_MAX / 1e9
VERSIONS_KEPT = 3


def loader(roots: list[str] | None, cache_dir: Path | None, cache_gb: float, versions_kept: int) -> Loader:
    return Loader(roots or [], cache_dir or default_cache_folder(), int(cache_gb * 1e9), versions_kept)
