"""Keeps Python's cycle collector out of work that only allocates."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pauses the collector. A set has several hundred thousand objects, and scanning them would take most of a load."""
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
