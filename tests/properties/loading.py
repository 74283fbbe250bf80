"""Generated files go through the loader that a user's files go through."""

from tempfile import TemporaryDirectory

import pytest

from marginstream.parameters import load_local


def load(path, **options):
    """The generators write nothing that deserves a warning."""
    # Each write to the cache looks at all its entries, which would slow a run of thousands of seeds.
    with TemporaryDirectory() as cache, pytest.MonkeyPatch.context() as patch:
        patch.setenv("MARGINSTREAM_CACHE_DIR", cache)
        return load_local([path], options=options, warn=pytest.fail, note=lambda _: None).parameters
