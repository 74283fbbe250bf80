"""Checks that the positional and the XML parameter readers both make."""

from collections.abc import Hashable, Iterable, Sequence
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from marginstream.errors import Report
from marginstream.formats.span.values import NO_PERIOD
from marginstream.methods.span.files import Commodity, Tier

T = TypeVar("T")

TIERS_MAX = 1_000
_MONTHS = {f"{month:02}" for month in range(1, 13)}
# Contracts that do not expire have one of these periods.
_NO_MONTH = (NO_PERIOD, "999999")


def tier_fault(tier: Tier, earlier: Sequence[Tier]) -> str:
    """Says why a tier cannot follow the earlier tiers of its kind, or returns "" if it can."""
    if len(earlier) == TIERS_MAX:
        return f"the limit is {TIERS_MAX:,} tiers of one kind"
    if tier.last and tier.first[: len(tier.last)] > tier.last:
        return f"tier {tier.number} ends at {tier.last}, before it starts at {tier.first}"
    return f"tier {tier.number} is given twice" if any(tier.number == other.number for other in earlier) else ""


def check_commodity(commodity: Commodity, file: str, warn: Report) -> Commodity:
    """Marks a combined commodity as unsupported if it has a value that is impossible and would lower its margins."""
    sides = [{leg.side for leg in spread.legs} for spread in commodity.intra_spreads]
    if any(len(own) == 1 for own in sides):
        warn(f"{file}: a spread of {commodity.code} has every leg on one side, so it charges no long against a short")
    periods = [leg.period for spread in commodity.intra_spreads for leg in spread.legs if leg.period]
    periods += [delivery.period for delivery in commodity.deliveries]
    faults = [
        f"a charge on the period {period}, which is in no month"
        for period in periods
        if period[4:6] not in _MONTHS and not period.startswith(_NO_MONTH)
    ]
    if min(commodity.initial_ratios) < 1:
        faults.append("an initial to maintenance ratio below 1")
    return replace(commodity, unsupported=commodity.unsupported or faults[0]) if faults else commodity


def first_conflict(items: Iterable[T], keys: Sequence[str], terms: Sequence[str]) -> T | None:
    """Returns the first item that agrees with an earlier one in the attributes `keys`, but not in `terms`."""
    key_of, terms_of = attrgetter(*keys), attrgetter(*terms)
    seen: dict[Hashable, object] = {}
    return next((item for item in items if seen.setdefault(key_of(item), terms_of(item)) != terms_of(item)), None)
