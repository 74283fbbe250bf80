"""Where this user's downloads and compiled parameter files are kept."""

import os
from pathlib import Path

CACHE_BYTES_MAX = 4_000_000_000


def user_cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "marginstream"


def default_cache_folder() -> Path | None:
    """For parsed parameter files. None for a user with no home, as in some containers."""
    if named := os.environ.get("MARGINSTREAM_CACHE_DIR"):
        return Path(named)
    try:
        return user_cache_folder() / "parameters"
    except RuntimeError:
        return None
