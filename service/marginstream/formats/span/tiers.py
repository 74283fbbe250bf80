"""The check of a combined commodity's tiers that both parameter readers make."""

from collections.abc import Sequence

from marginstream.methods.span.files import Tier


def check_tier(tier: Tier, earlier: Sequence[Tier]) -> None:
    """Raises ValueError if it cannot follow the earlier tiers of its kind."""
    if tier.last and tier.first[: len(tier.last)] > tier.last:
        raise ValueError(f"tier {tier.number} ends at {tier.last}, before it starts at {tier.first}")
    if any(tier.number == other.number for other in earlier):
        raise ValueError(f"tier {tier.number} is given twice")
