"""A pytest plugin that runs every kernel with bounds checks, in the tests and in the processes that they start.

pyproject.toml loads it first, because numba reads its settings when it is imported.
"""

import os
import sys
import tempfile
from pathlib import Path

import pytest

assert "numba" not in sys.modules, "numba was imported before its bounds checks could be turned on"
os.environ["NUMBA_BOUNDSCHECK"] = "1"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compiles each kernel once, before xdist starts the processes that would otherwise each compile it."""
    from marginstream.image.build import compile_every_kernel

    with tempfile.TemporaryDirectory() as folder:
        compile_every_kernel(Path(folder))
