"""Clearing-house margin for every account, streamed from Kafka."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from marginstream.api import Parameters, load_parameters, margin, margin_file
    from marginstream.errors import InputError
    from marginstream.messages import Description, MarginResult, Position

__all__ = [
    "Description",
    "InputError",
    "MarginResult",
    "Parameters",
    "Position",
    "load_parameters",
    "margin",
    "margin_file",
]

_MODULES = {"InputError": "errors", "Description": "messages", "MarginResult": "messages", "Position": "messages"}

if not TYPE_CHECKING:
    # On demand, because every command imports this package and the engine takes a second to load.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
