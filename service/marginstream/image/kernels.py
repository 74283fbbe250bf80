"""Lets a container use the kernels that were compiled into its image. Call these before numba is imported."""

import os
import platform
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from llvmlite.binding import get_host_cpu_features

BUILT = Path(sys.prefix, "kernels")

_X86_64_V2 = ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_X86_64_V3 = (*_X86_64_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")


def choose_processor() -> None:
    """Tells numba to compile for a family of processors, since it otherwise reuses a kernel only on the same model.

    On a processor outside the family nothing is set. numba then finds no kernel for that model, and compiles its own.
    """
    if "NUMBA_CPU_NAME" not in os.environ and (family := _family()):
        os.environ.update(NUMBA_CPU_NAME=family, NUMBA_CPU_FEATURES="")


def _family() -> str | None:
    if platform.machine() == "aarch64":
        return "generic"
    try:
        features = get_host_cpu_features()
    except RuntimeError:
        return None
    return "x86-64-v3" if all(map(features.get, _X86_64_V3)) else None


def copy_built(folder: Path) -> None:
    """Copies the image's kernels to the folder, unless it exists. numba ignores a cache that it cannot write to."""
    if folder.exists():
        return
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        copy = Path(scratch, "kernels")
        copy.mkdir()
        # `shutil.copytree` would make the copy as read-only as the original.
        for file in BUILT.glob("*/*"):
            (copy / file.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(file, copy / file.parent.name / file.name)
        with suppress(OSError):  # This fails if another process has made its copy first.
            copy.rename(folder)
