"""Shares partitions evenly and moves as few as it can, since each move stops a partition for a restore."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


class Claim(NamedTuple):
    """What a member was last given. `turn` counts assignments, so that a member who missed one claims nothing."""

    turn: int = 0
    partitions: tuple[int, ...] = ()


def share(partitions: Iterable[int], claims: Mapping[str, Claim]) -> dict[str, list[int]]:
    free, turn = set(partitions), max(claim.turn for claim in claims.values())
    held = {member: claim.partitions if claim.turn == turn else () for member, claim in claims.items()}
    each, spare = divmod(len(free), len(held))
    most_first = sorted(held, key=lambda member: (-len(held[member]), member))
    room = {member: each + (rank < spare) for rank, member in enumerate(most_first)}
    shares = {}
    for member in most_first:
        shares[member] = sorted(free.intersection(held[member]))[: room[member]]
        free.difference_update(shares[member])
    for member in most_first:
        shares[member] += [free.pop() for _ in range(room[member] - len(shares[member]))]
    return shares


class StickyAssignor:
    """aiokafka's own keeps its state in the class, and has open bugs."""

    name = "marginstream-sticky"

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._claim = Claim()

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), msgspec.json.encode(self._claim))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        claims = {member: msgspec.json.decode(sent.user_data, type=Claim) for member, sent in members.items()}
        turn = 1 + max(claim.turn for claim in claims.values())
        return {
            member: ConsumerProtocolMemberAssignment(
                0, [(self._topic, sorted(given))], msgspec.json.encode(Claim(turn, tuple(given)))
            )
            for member, given in share(cluster.partitions_for_topic(self._topic) or (), claims).items()
        }

    def on_assignment(self, assignment: Any) -> None:
        self._claim = msgspec.json.decode(assignment.user_data, type=Claim)
