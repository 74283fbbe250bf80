"""The steps behind a VaR margin, as `explain` shows them. The class names are part of the desk's OpenAPI document."""

from typing import Literal

from msgspec import Struct


class TailScenario(Struct, frozen=True, gc=False):
    # The scenario's index in the group's `losses`.
    index: int
    # The scenario's id in the file. An id that is a date is written as YYYY-MM-DD.
    scenario: str
    stress: bool
    loss: int
    # The weight is 1, except that the last scenario of an expected shortfall counts only in part.
    weight: float


class ScenarioGroup(Struct, frozen=True, gc=False):
    """Positions whose losses are added in each scenario. A gain is a negative loss, and option value is left out."""

    group: str
    method: Literal["historical", "alternative", "stress"]
    # The group whose positions include these.
    parent: str | None
    # The weighted mean of the tail.
    loss: int
    # The scenarios that set the loss, worst first.
    tail: list[TailScenario]
    # Every scenario in the file's order, with the stress scenarios from `stress_from` on.
    scenarios: list[str]
    losses: list[int]
    stress_from: int


class Offset(Struct, frozen=True, gc=False):
    """What a group's children save by being held together. `granted` is `apart` less `charged`."""

    group: str
    kind: Literal["historical", "commodity_credit"]
    apart: int
    # What the children would owe together if the offset had no limit.
    together: int
    charged: int
    granted: int


class VarWorkings(Struct, frozen=True, gc=False):
    """The groups and offsets of the net positions, each parent before its children. Gross lots offset nothing."""

    groups: list[ScenarioGroup]
    offsets: list[Offset]
