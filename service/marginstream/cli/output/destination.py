"""Where a command's output goes: standard output, or a file that is written whole or not at all."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from marginstream.cli.output.console import write_out
from marginstream.errors import InputError


class Destination:
    """Checks before the work starts that the output's folder exists, and that no input or other file would be lost."""

    def __init__(self, output: str | None, *, overwrite: bool, inputs: Sequence[Path]) -> None:
        self.path = None if output in (None, "-") else Path(str(output))
        self._overwrite = overwrite
        if self.path is None or self.path.is_dir():
            return
        if str(output).endswith(("/", os.sep)):
            raise InputError("is not a folder that exists", output)
        if not self.path.parent.is_dir():
            raise InputError("its folder does not exist", output)
        if self.path.is_file():
            if any(path.exists() and self.path.samefile(path) for path in inputs):
                raise InputError("is an input of this command; name another output", output)
            if not overwrite:
                raise _exists(self.path)

    def is_terminal(self) -> bool:
        return self.path is None and sys.stdout.isatty()

    def write(self, chunks: Iterable[bytes], suffix: str) -> Path | None:
        """Returns the path of the file written. In a folder, the file gets JSCC's default name with this suffix."""
        if self.path is None:
            write_out(chunks)
            return None
        if self.path.exists() and not self.path.is_dir() and not self.path.is_file():
            # A pipe or a device cannot be replaced by a rename.
            with self.path.open("wb") as stream:
                stream.writelines(chunks)
            return None
        in_folder = self.path.is_dir()
        path = _default_name(self.path, suffix) if in_folder else self.path.resolve()
        partial = path.with_name(f".{secrets.token_hex(8)}.partial")
        try:
            with partial.open("xb") as stream:
                stream.writelines(chunks)
                stream.flush()
                os.fsync(stream.fileno())
            if self._overwrite and not in_folder:
                if path.exists():
                    shutil.copymode(path, partial)
                partial.replace(path)
            else:
                _add(partial, path)
        except OSError as error:
            raise InputError(f"was not written: {error.strerror}", str(path)) from None
        finally:
            partial.unlink(missing_ok=True)
        return path if in_folder else self.path


def _default_name(folder: Path, suffix: str) -> Path:
    while True:
        path = (
            folder / f"MarginResult_{datetime.now().astimezone():%Y%m%d%H%M%S}_{secrets.randbelow(10_000):04}{suffix}"
        )
        if not path.exists():
            return path


def _add(partial: Path, path: Path) -> None:
    try:
        # Unlike a rename, a link fails if another job has taken the name in the meantime.
        path.hardlink_to(partial)
    except OSError:
        if path.exists():
            raise _exists(path) from None
        # Some network shares have no links.
        partial.rename(path)


def _exists(path: Path) -> InputError:
    return InputError("already exists; give --overwrite to replace it", str(path))
