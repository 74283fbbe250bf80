"""The steps behind a VaR margin, for people to read."""

from typing import Literal

from msgspec import Struct


class TailScenario(Struct, frozen=True, gc=False):
    # Its place in the group's `losses`.
    index: int
    # As YYYY-MM-DD for a historical scenario, if the file's id is a date; else the id.
    scenario: str
    stress: bool
    loss: int
    # 1, except for the last of an expected shortfall, which counts in part.
    weight: float


class ScenarioGroup(Struct, frozen=True, gc=False):
    """Positions whose losses are added in each scenario. A gain is a negative loss, and option value is left out."""

    group: str
    method: Literal["historical", "alternative", "stress"]
    # The group whose positions include these.
    parent: str | None
    # The weighted mean of the tail.
    loss: int
    # Worst first.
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
    # With no limit on the offset.
    together: int
    charged: int
    granted: int


class VarWorkings(Struct, frozen=True, gc=False):
    """Of the net positions, since gross lots offset nothing. A parent comes before its children."""

    groups: list[ScenarioGroup]
    offsets: list[Offset]
