"""Keeps what a peer builds in the user's cache, under the hash of what it is built from."""

import fcntl
import hashlib
import shutil

from marginstream.parameters.cache.folders import user_cache_folder


def build_folder(name, sources):
    digest = hashlib.sha256(b"\0".join(source.read_bytes() for source in sources)).hexdigest()
    return user_cache_folder() / f"{name}-{digest[:12]}"


def is_built(folder):
    return (folder / "complete").exists()


def build_once(folder, build):
    """Calls `build()` to fill the folder, unless a call has already run to its end."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not is_built(folder):
            shutil.rmtree(folder, ignore_errors=True)
            build()
            (folder / "complete").touch()
