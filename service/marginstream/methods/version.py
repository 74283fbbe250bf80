"""A parameter set under the name that results give it."""

from typing import NamedTuple

from marginstream.methods.house_rules import HouseRules
from marginstream.methods.interface import ParameterSet


class Version(NamedTuple):
    name: str
    parameters: ParameterSet
    # Of the event that put it in force; None for files named on the command line.
    offset: int | None = None
    rules: HouseRules | None = None
