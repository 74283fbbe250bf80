"""Assigns partitions evenly and moves as few as it can, since each move pauses a partition for a restore."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


class Claim(NamedTuple):
    """The partitions that a member was last assigned. A member that has missed a generation loses its claim."""

    generation: int = 0
    partitions: tuple[int, ...] = ()


def assign_evenly(partitions: Iterable[int], claims: Mapping[str, Claim]) -> dict[str, list[int]]:
    """Returns each member's partitions. Each keeps what it owned up to its quota, and then fills the quota."""
    unassigned, generation = set(partitions), max(claim.generation for claim in claims.values())
    owned = {member: claim.partitions if claim.generation == generation else () for member, claim in claims.items()}
    each, spare = divmod(len(unassigned), len(owned))
    most_first = sorted(owned, key=lambda member: (-len(owned[member]), member))
    quotas = {member: each + (rank < spare) for rank, member in enumerate(most_first)}
    assignment = {}
    for member in most_first:
        assignment[member] = sorted(unassigned.intersection(owned[member]))[: quotas[member]]
        unassigned.difference_update(assignment[member])
    for member in most_first:
        assignment[member] += [unassigned.pop() for _ in range(quotas[member] - len(assignment[member]))]
    return assignment


class StickyAssignor:
    """Replaces aiokafka's sticky assignor, which keeps its state in the class and has open bugs."""

    name = "marginstream-sticky"

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._claim = Claim()

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self._claim))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {member: msgspec.json.decode(sent.user_data, type=Claim) for member, sent in members.items()}
        generation = 1 + max(claim.generation for claim in claims.values())
        return {
            member: ConsumerProtocolMemberAssignment(
                0, [(self._topic, sorted(given))], msgspec.json.encode(Claim(generation, tuple(given)))
            )
            for member, given in assign_evenly(cluster.partitions_for_topic(self._topic) or (), claims).items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self._claim = msgspec.json.decode(assignment.user_data, type=Claim)
