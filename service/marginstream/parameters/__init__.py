"""Fetches, checks, caches and keeps the versions of parameter sets."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from marginstream.parameters.cache.folders import CACHE_BYTES_MAX, default_cache_folder
    from marginstream.parameters.loading.loader import Loaded, Loader
    from marginstream.parameters.loading.local import load_local
    from marginstream.parameters.publishing.events import make_event
    from marginstream.parameters.publishing.keeping import keep_files
    from marginstream.parameters.publishing.watcher import Watcher
    from marginstream.parameters.sources.files import FetchError

__all__ = [
    "CACHE_BYTES_MAX",
    "FetchError",
    "Loaded",
    "Loader",
    "Watcher",
    "default_cache_folder",
    "keep_files",
    "load_local",
    "make_event",
]

# These are imported on demand, since the readers bring in numba and the child process must start without it.
_MODULES = {
    "CACHE_BYTES_MAX": "cache.folders",
    "FetchError": "sources.files",
    "Loaded": "loading.loader",
    "Loader": "loading.loader",
    "Watcher": "publishing.watcher",
    "default_cache_folder": "cache.folders",
    "keep_files": "publishing.keeping",
    "load_local": "loading.local",
    "make_event": "publishing.events",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
