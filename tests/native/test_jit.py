import importlib
import os
import subprocess
import sys

import numba.core.caching
import pytest

from marginstream.native import sources
from marginstream.native.jit import kernel

SOURCES = {
    "__init__": "",
    "limits/__init__": "from outer.limits.sizes import LARGE as FAR\nfrom outer.limits.codec import TEXT",
    "limits/sizes": "from ..base import BASE\nLARGE = BASE * 100",
    "limits/codec": "TEXT = 'json'",
    "base": "BASE = 1",
    "inner/__init__": "",
    "inner/beside": "BESIDE = 1",
    "inner/unrelated": "",
    "inner/own": """
from marginstream.native.jit import kernel
from outer.inner import beside
from outer.limits import FAR

@kernel
def total():
    return FAR + beside.BESIDE
""",
}


def run(folder, edits):
    """Makes the edits and imports the package afresh. Returns the kernel's answer, and whether it was in the cache."""
    for name, source in edits.items():
        (folder / f"outer/{name}.py").parent.mkdir(parents=True, exist_ok=True)
        (folder / f"outer/{name}.py").write_text(source)
    for name in [name for name in sys.modules if name.partition(".")[0] == "outer"]:
        del sys.modules[name]
    sources.digest_of_sources.cache_clear()
    sources._read.cache_clear()
    importlib.invalidate_caches()
    total = importlib.import_module("outer.inner.own").total
    return total(), bool(total.stats.cache_hits)


def test_a_cached_kernel_is_dropped_after_an_edit_to_what_it_imports_and_no_other(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert run(tmp_path, SOURCES) == (101, False)
    assert run(tmp_path, {"limits/codec": "TEXT = 'xml'", "inner/unrelated": "OTHER = 1"}) == (101, True)
    assert run(tmp_path, {"inner/beside": "BESIDE = 2"}) == (102, False)
    assert run(tmp_path, {"base": "BASE = 3"}) == (302, False)


CHECKED = """
import numpy as np
from marginstream.native.jit import kernel

@kernel
def item(values, index):
    return values[index]

try:
    answer = item(np.arange(4)[:2], 3)
except IndexError:
    answer = "raised"
print(answer, bool(item.stats.cache_hits))
"""


def test_checked_and_unchecked_kernels_are_cached_apart(tmp_path):
    (script := tmp_path / "script.py").write_text(CHECKED)
    command = [sys.executable, script]
    unchecked = {name: value for name, value in os.environ.items() if name != "NUMBA_BOUNDSCHECK"}
    assert subprocess.check_output(command, env=unchecked).split() == [b"3", b"False"]
    # A subprocess of the tests, such as a worker, inherits the checks.
    assert subprocess.check_output(command).split() == [b"raised", b"False"]
    assert subprocess.check_output(command, env=unchecked).split() == [b"3", b"True"]


def test_the_margin_kernel_depends_on_the_limits_and_not_on_the_codec_or_the_commands():
    found = sources.sources_of("marginstream.methods.var.kernel.portfolios")
    assert {"marginstream.messages.limits", "marginstream.methods.interface", "marginstream.native.jit"} <= found
    assert not [name for name in found if name.split(".")[1] in {"cli", "desk"} or name.endswith(".codec")]


def test_a_numba_that_stamps_its_cache_another_way_is_refused(monkeypatch):
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "__init__", lambda *_, **__: None)
    with pytest.raises(ImportError, match="kernels compiled from older code"):
        kernel(run)
