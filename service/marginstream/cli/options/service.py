"""The flags of a long-running process that follows the parameter topic."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from marginstream.cli.options.settings import setting
from marginstream.parameters import CACHE_BYTES_MAX, Loader, default_cache_folder

Level = Literal["debug", "info", "warning", "error"]

Host = Annotated[str, setting("host", "The address to listen on.")]
OpsPort = Annotated[int, setting("ops-port", "Serves /metrics, /healthz and /readyz.", min=0, max=65535)]
LogLevel = Annotated[Level, setting("log-level", "The least that is logged.", case_sensitive=False)]
AcceptedTopicIds = Annotated[
    list[str] | None,
    setting(
        "accept-topic-id",
        "Go on with a topic that was deleted and made again, whose new id this is. Repeats.",
        metavar="ID",
    ),
]
ParameterRoots = Annotated[
    list[str] | None,
    setting(
        "parameter-root",
        "A folder or address prefix that events may name. Repeats. With none, any local file and no address.",
    ),
]
Archive = Annotated[
    str | None, setting("archive", "Read the past from this archive, in place of Kafka.", metavar="DEST")
]
VersionsKept = Annotated[int, setting("versions-kept", "Versions of each house that stay in memory.", min=1)]
VERSIONS_KEPT = 3


@dataclass
class LoaderFlags:
    parameter_root: ParameterRoots = None
    cache_dir: Annotated[Path | None, setting("cache-dir", "Where parsed parameter files are kept.")] = None
    cache_gb: Annotated[float, setting("cache-gb", "The most that the cache may take.", min=0)] = CACHE_BYTES_MAX / 1e9

    def loader(self, versions_kept: int, kept_under: str | None = None) -> Loader:
        folder = self.cache_dir or default_cache_folder()
        return Loader(self.parameter_root or [], folder, int(self.cache_gb * 1e9), versions_kept, kept_under=kept_under)
