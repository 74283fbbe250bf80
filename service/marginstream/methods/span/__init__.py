"""SPAN: risk parameter files as a parameter set."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from marginstream.methods.span.calculator import CommodityMargin
    from marginstream.methods.span.parameter_set import SpanSet, build

__all__ = ["CommodityMargin", "SpanSet", "build"]


def __getattr__(name: str) -> object:
    # On first use, so that a reader can import the model in `files` without numba.
    if name in __all__:
        return getattr(import_module(f"{__name__}.parameter_set"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
