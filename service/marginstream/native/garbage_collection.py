"""Keeps Python's cycle collector out of work that only allocates."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pauses the collector. Loading a set or compiling a kernel makes so many objects that scanning them is slow."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            # These two calls move the new objects to the oldest generation, and avoid a scan that would stall trades.
            gc.freeze()
            gc.unfreeze()
            gc.enable()
