"""Keeps Python's cycle collector out of work that only allocates."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """A set is several hundred thousand lasting objects, and scanning them as they are made takes most of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            # Together these move all that is new to the oldest generation without a scan, which would stall trades.
            gc.freeze()
            gc.unfreeze()
            gc.enable()
