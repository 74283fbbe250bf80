"""Clearing-house margin for every account, streamed from Kafka."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from marginstream.analysis.answers import StressedAccount
    from marginstream.analysis.moves import Move
    from marginstream.api import (
        Parameters,
        load_parameters,
        margin,
        margin_file,
        stress,
        stress_file,
        value,
        value_file,
    )
    from marginstream.errors import InputError
    from marginstream.formats.results.accounts import AccountFigures
    from marginstream.gate import Answer, Gate
    from marginstream.messages import Decision, Description, MarginResult, Order, Position

__all__ = [
    "AccountFigures",
    "Answer",
    "Decision",
    "Description",
    "Gate",
    "InputError",
    "MarginResult",
    "Move",
    "Order",
    "Parameters",
    "Position",
    "StressedAccount",
    "load_parameters",
    "margin",
    "margin_file",
    "stress",
    "stress_file",
    "value",
    "value_file",
]

_MODULES = {
    "AccountFigures": "formats.results.accounts",
    "Move": "analysis.moves",
    "StressedAccount": "analysis.answers",
    "InputError": "errors",
    "Answer": "gate",
    "Gate": "gate",
    "Decision": "messages",
    "Order": "messages",
    "Description": "messages",
    "MarginResult": "messages",
    "Position": "messages",
}

if not TYPE_CHECKING:
    # On demand, because every command imports this package and the engine takes a second to load.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES.get(name, 'api')}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
