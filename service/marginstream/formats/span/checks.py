"""Checks that both parameter readers make."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from marginstream.methods.span.files import Tier

T = TypeVar("T")

TIERS_MAX = 1_000


def check_tier(tier: Tier, earlier: Sequence[Tier]) -> None:
    """Raises ValueError if it cannot follow the earlier tiers of its kind."""
    if len(earlier) == TIERS_MAX:
        raise ValueError(f"the limit is {TIERS_MAX:,} tiers of one kind")
    if tier.last and tier.first[: len(tier.last)] > tier.last:
        raise ValueError(f"tier {tier.number} ends at {tier.last}, before it starts at {tier.first}")
    if any(tier.number == other.number for other in earlier):
        raise ValueError(f"tier {tier.number} is given twice")


def first_conflict(items: Iterable[T], key: Callable[[T], Hashable], value: Callable[[T], object]) -> T | None:
    """The first item that gives an earlier one's key another value."""
    values: dict[Hashable, object] = {}
    return next((item for item in items if values.setdefault(key(item), value(item)) != value(item)), None)
