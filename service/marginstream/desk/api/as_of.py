"""The part of every answer that says how current it is, and the answers that hold no account's data."""

from typing import Literal

from msgspec import Struct

from marginstream.messages.fields import Time
from marginstream.plugins.registry import METHODS

NoticeKind = Literal[
    "starting",
    "topics_missing",
    "kafka_silent",
    "desk_behind",
    "worker_behind",
    "worker_silent",
    "parameters_behind",
    "parameters_waiting",
    "parameters_overdue",
    "parameters_held",
    "parameters_late",
    "remargining",
    "change_lost",
    "prices_stale",
    "not_valued",
    "close_waiting",
    "close_running",
]
Credential = Literal["none", "token", "oidc"]


class Notice(Struct, frozen=True):
    """Something that a reader of the figures must know. More kinds may be added."""

    kind: NoticeKind
    text: str


class PartitionOffset(Struct, frozen=True):
    """The answer covers this partition of `position-changes` up to `offset`, which is null if it has had no input."""

    partition: int
    offset: int | None


class VersionInForce(Struct, frozen=True):
    """`cycle` is that of the files that list the instruments, such as 1600, if they say. Several are joined by +."""

    house: str
    method: Literal[*METHODS]  # type: ignore[valid-type]
    parameters: str
    parameters_offset: int | None
    business_date: str
    cycle: str | None


class LatestPrice(Struct, frozen=True):
    """When a clearing house last had a price, if it has had any. It is `stale` if its feed has been silent too long."""

    house: str
    time: Time | None
    age_seconds: float | None
    stale: bool


class AsOf(Struct, frozen=True):
    """Unless `current` is true the figures may be out of date, and `notices` says why.

    `time` is when the answer was given. The figures cover everything that was sent by `figures_time`, which stands
    still through an outage, and is null if they may be of any age.
    `lag_seconds` is how long the desk or a worker is known to have been behind, or Kafka or a worker silent.
    `prices` covers the clearing houses that have marked accounts.
    """

    time: Time
    current: bool
    notices: list[Notice]
    lag_seconds: float
    offsets: list[PartitionOffset]
    versions: list[VersionInForce]
    prices: list[LatestPrice]
    figures_time: Time | None


class Problem(Struct, frozen=True):
    """Why a request has no answer."""

    error: str


class HeldSet(Struct):
    """A parameter set that waits for an operator. `reason` says which margins fell, and how to release it."""

    house: str
    parameters: str
    reason: str


class DeskStatus(Struct):
    """Until `ready`, the other routes answer 503."""

    as_of: AsOf
    ready: bool
    held: list[HeldSet]


class CurrentUser(Struct):
    """Who is asking. `firms` is null for a user who may see every firm, and `expires` unless a person has signed in."""

    name: str
    credential: Credential
    firms: list[str] | None
    expires: Time | None
