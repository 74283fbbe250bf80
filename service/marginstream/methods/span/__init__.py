"""The SPAN method. `build` turns risk parameter files into a parameter set."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from marginstream.methods.span.calculator import CommodityMargin
    from marginstream.methods.span.parameter_set import SpanSet, build

__all__ = ["CommodityMargin", "SpanSet", "build"]


def __getattr__(name: str) -> object:
    # These are imported on first use, so that a reader can import `files` without loading numba.
    if name in __all__:
        return getattr(import_module(f"{__name__}.parameter_set"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
