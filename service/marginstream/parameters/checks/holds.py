"""Decides whether a set may follow the one in force, or is held until an operator releases it.

A file in the wrong unit passes every check of its format, and shows only in margins that fall further than markets
move. So a set is held if it cuts a product's one-lot futures margins by more than half.
"""

from decimal import Decimal
from typing import NamedTuple

from marginstream.messages import ParameterEvent

# The margins of one long lot and one short lot, by product and then by contract period.
FuturesMargins = dict[str, dict[str, tuple[Decimal, Decimal]]]

# Every checkpoint holds the skipped events' offsets, so only the latest are kept.
SKIPPED_KEPT = 64
_CUTS_SHOWN = 10


class Profile(NamedTuple):
    """The facts about a loaded set that decide whether it is held."""

    futures: FuturesMargins
    # The hashes of the files that those margins rest on, which are the files that the method requires.
    risk_files: frozenset[str]


class Cut(NamedTuple):
    """A fall in the margin of one lot of a product, averaged over the contracts that both sets list."""

    product: str
    side: str
    before: Decimal
    after: Decimal

    def __str__(self) -> str:
        before, after = (f"{amount:,.2f}".removesuffix(".00") for amount in (self.before, self.after))
        return f"{self.product} {self.side} from {before} to {after}"


class Accepted(NamedTuple):
    """A clearing house's latest event that was not held. The next set is compared with it."""

    # The offset is -1 if the event was in a topic that has since been deleted and created again.
    offset: int
    version: str
    # This is None if its files cannot be read and no worker has recorded its margins.
    futures: FuturesMargins | None
    # The offsets of earlier events that were held, rejected or never fetched.
    skipped: tuple[int, ...]


def cuts(before: FuturesMargins, after: FuturesMargins) -> list[Cut]:
    """Returns each product whose long or short margins fall by more than half, the deepest cut first.

    Only contracts in both sets count, so that a month's expiry or listing is not taken for a change in margins.
    """
    found = []
    for product in sorted(before.keys() & after.keys()):
        periods = before[product].keys() & after[product].keys()
        sides = []
        for index, side in enumerate(("long", "short")):
            was, now = (Decimal(sum(one[product][period][index] for period in periods)) for one in (before, after))
            if 2 * now < was:
                sides.append(Cut(product, side, was / len(periods), now / len(periods)))
        if sides:
            found.append(min(sides, key=_share_left))
    return sorted(found, key=_share_left)


class History:
    """One clearing house's events, and the latest of them that was accepted."""

    def __init__(self) -> None:
        self.accepted: Accepted | None = None
        # The events are keyed by offset, oldest first.
        self.events: dict[int, ParameterEvent] = {}

    def accept(self, offset: int, profile: Profile) -> None:
        """Accepts the event at this offset. The events since the last accepted one count as skipped."""
        last, skipped = (self.accepted.offset, self.accepted.skipped) if self.accepted else (-1, ())
        skipped += tuple(between for between in self.events if last < between < offset)
        self.accepted = Accepted(offset, self.events[offset].version, profile.futures, skipped[-SKIPPED_KEPT:])

    def is_exempt(self, event: ParameterEvent, profile: Profile) -> bool:
        """Whether the event is a release or a rollback, which is accepted whatever it follows."""
        return event.accept_cuts or profile.risk_files <= self._files_once_in_force()

    def why_held(self, event: ParameterEvent, profile: Profile) -> str | None:
        accepted = self.accepted
        if accepted is None or event.version == accepted.version or self.is_exempt(event, profile):
            return None
        if accepted.futures is None:
            return f"it cannot be compared with version {accepted.version}, whose files cannot be read"
        if not (found := cuts(accepted.futures, profile.futures)):
            return None
        more = f"; and {len(found) - _CUTS_SHOWN:,} more products" if len(found) > _CUTS_SHOWN else ""
        return (
            f"it cuts one-lot futures margins by more than half against version {accepted.version} "
            f"({'; '.join(map(str, found[:_CUTS_SHOWN]))}{more})"
        )

    def once_in_force(self) -> dict[int, ParameterEvent]:
        """Returns the events that are known not to have been held, rejected or passed over, oldest first."""
        if self.accepted is None:
            return {}
        last, _, _, skipped = self.accepted
        # A full list may have dropped older offsets, so events before its first one might have been skipped too.
        first = skipped[0] if len(skipped) >= SKIPPED_KEPT else 0
        return {at: event for at, event in self.events.items() if first <= at <= last and at not in skipped}

    def _files_once_in_force(self) -> set[str]:
        return {file.sha256.lower() for event in self.once_in_force().values() for file in event.files}


def _share_left(cut: Cut) -> Decimal:
    return cut.after / cut.before
