"""A parameter set under the name that results give it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from marginstream.methods.house_rules import HouseRules
from marginstream.methods.interface import ParameterSet


class Version(NamedTuple):
    name: str
    parameters: ParameterSet
    # The offset of the event that put it in force, or None for files named on the command line.
    offset: int | None = None
    rules: HouseRules | None = None
    # The silos whose files are from before the close of the set's business date.
    intraday_silos: frozenset[str] = frozenset()
    # By silo, when the set's prices were the market's, in microseconds. Only a later quote replaces them.
    priced_at: Mapping[str, int] = MappingProxyType({})
    # The cycle of its event's files that list the instruments, such as 1600. It is blank if that is not known.
    cycle: str = ""
