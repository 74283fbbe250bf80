"""Where this user's downloads and parsed parameter files are kept."""

import os
from pathlib import Path

from platformdirs.unix import Unix

CACHE_BYTES_MAX = 4_000_000_000


def user_cache_folder() -> Path:
    """Returns `marginstream` in XDG_CACHE_HOME or in ~/.cache, on macOS too."""
    return Unix("marginstream").user_cache_path


def default_cache_folder() -> Path | None:
    """Returns the folder for parsed parameter files, or None for a user with no home, as in some containers."""
    if named := os.environ.get("MARGINSTREAM_CACHE_DIR"):
        return Path(named)
    try:
        return user_cache_folder() / "parameters"
    except RuntimeError:
        return None
