from functools import cache

import pytest

from marginstream.formats.positions import read_position_file
from marginstream.parameters import load_local
from marginstream.plugins.registry import METHODS


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """Gives the version and the accounts that `synth` writes for a method and a seed."""

    @cache
    def written(method, seed):
        folder = tmp_path_factory.mktemp(method)
        METHODS[method].write_synthetic(folder, "small", seed)
        files = [file for file in (folder / "parameters").iterdir() if file.suffix != ".spn"]
        version = load_local(files, warn=print, note=print)
        return version, read_position_file(next(folder.glob("positions.*")), version.parameters, print).accounts

    return written


@pytest.fixture(scope="session")
def synthetic_var(synthetic):
    return synthetic("var", 1)[0]
