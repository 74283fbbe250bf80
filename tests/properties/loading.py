"""Generated files go through the loader that a user's files go through."""

from tempfile import TemporaryDirectory

import pytest

from marginstream.parameters import load_local


def warn(warning):
    """The generators leave out some records, and add unknown ones, on purpose. Nothing else deserves a warning."""
    expected = "check that the file is whole", "has no threshold there", "unknown record type 9 "
    assert any(words in warning for words in expected), warning


def load(path, **options):
    return load_version(path, **options).parameters


def load_version(path, **options):
    # Each write to the cache looks at all its entries, which would slow a run of thousands of seeds.
    with TemporaryDirectory() as cache, pytest.MonkeyPatch.context() as patch:
        patch.setenv("MARGINSTREAM_CACHE_DIR", cache)
        return load_local([path], options=options, warn=warn, note=lambda _: None)
