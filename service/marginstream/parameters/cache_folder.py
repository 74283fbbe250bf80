"""Where this user's downloads and compiled parameter files are kept."""

import os
from pathlib import Path


def user_cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "marginstream"
