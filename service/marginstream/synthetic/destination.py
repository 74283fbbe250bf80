"""Puts synthetic files in a folder once all are written, and never over a file that is not synthetic."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from marginstream.errors import InputError

# This file is in the format of sha256sum, and tells a later run which files it may replace.
MANIFEST = "SYNTHETIC.sha256"

_OUTPUTS = ("parameters/*", "positions.*", "changes.jsonl", "orders.jsonl", "equity/*")


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Gives an empty folder to fill. Its files then replace those of an earlier run, so no two sets get mixed."""
    manifest = folder / MANIFEST
    written = manifest.read_text("utf-8", "replace").splitlines() if manifest.is_file() else []
    earlier = _outputs(folder)
    for path in earlier:
        if not path.is_file() or _entry(folder, path) not in written:
            raise InputError(
                "synth did not write this, or it has changed since; move it or choose another folder", str(path)
            )
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".synth-", dir=folder) as scratch_name:
        scratch = Path(scratch_name)
        yield scratch
        fresh = _outputs(scratch)
        entries = "".join(f"{_entry(scratch, path)}\n" for path in fresh)
        for path in earlier:
            path.unlink()
        manifest.write_text(entries, "utf-8")
        for path in fresh:
            target = folder / path.relative_to(scratch)
            target.parent.mkdir(exist_ok=True)
            path.replace(target)


def _outputs(folder: Path) -> list[Path]:
    return sorted(path for pattern in _OUTPUTS for path in folder.glob(pattern) if not path.name.startswith("."))


def _entry(folder: Path, path: Path) -> str:
    with path.open("rb") as stream:
        return f"{hashlib.file_digest(stream, 'sha256').hexdigest()}  {path.relative_to(folder).as_posix()}"
