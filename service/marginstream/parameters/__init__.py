"""Fetches, checks, caches and keeps the versions of parameter sets."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from marginstream.parameters.cache_folder import CACHE_BYTES_MAX, default_cache_folder
    from marginstream.parameters.events import make_event
    from marginstream.parameters.files import FetchError
    from marginstream.parameters.loader import Loaded, Loader
    from marginstream.parameters.local import load_local
    from marginstream.parameters.watcher import Watcher

__all__ = [
    "CACHE_BYTES_MAX",
    "FetchError",
    "Loaded",
    "Loader",
    "Watcher",
    "default_cache_folder",
    "load_local",
    "make_event",
]

# Imported on demand, since the readers bring in numba and most commands need only a part.
_MODULES = {
    "CACHE_BYTES_MAX": "cache_folder",
    "FetchError": "files",
    "Loaded": "loader",
    "Loader": "loader",
    "Watcher": "watcher",
    "default_cache_folder": "cache_folder",
    "load_local": "local",
    "make_event": "events",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
