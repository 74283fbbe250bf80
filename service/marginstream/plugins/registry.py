"""The margin methods that the program knows. This is the one place where a method is registered."""

from marginstream.methods import ParameterSet
from marginstream.plugins.interface import MarginMethod
from marginstream.plugins.span.method import SpanMethod
from marginstream.plugins.var.method import VarMethod

# The method that is assumed when nothing shows which one is meant.
DEFAULT_METHOD: MarginMethod = VarMethod()
METHODS: dict[str, MarginMethod] = {method.name: method for method in (DEFAULT_METHOD, SpanMethod())}


def method_of(parameters: ParameterSet) -> MarginMethod:
    return METHODS[parameters.method_name]
