"""Notices when restrictions have gone from the `controls` topic, which is the only place that holds them.

The topic may be deleted, compacted or cut short. So while a clearing house has restrictions in force, each partition
stores how many of its restrictions had come, and by when. If fewer are found later, some have been lost.
"""

from bisect import bisect_right, insort
from collections.abc import Mapping

from marginstream.book.orders.restrictions import Restrictions
from marginstream.messages import Restriction
from marginstream.messages.times import NEVER
from marginstream.state.records import RestrictionsSeen


class RestrictionLog:
    def __init__(self) -> None:
        self.restrictions = Restrictions()
        # By clearing house: the arrivals of all its restrictions in order, and that of the last for the whole house.
        self._arrivals: dict[str, list[int]] = {}
        self._house_wide: dict[str, int] = {}
        self._seen: dict[str, RestrictionsSeen] | None = None

    def take(self, restriction: Restriction, arrival: int) -> None:
        self.restrictions.take(restriction, arrival)
        insort(self._arrivals.setdefault(restriction.house, []), arrival)
        if restriction.firm is None:
            self._house_wide[restriction.house] = arrival
        self._seen = None

    def clear(self) -> None:
        self.restrictions.clear()
        self._arrivals, self._house_wide, self._seen = {}, {}, None

    def seen(self) -> dict[str, RestrictionsSeen]:
        """Returns what a partition must store, by clearing house."""
        if self._seen is None:
            arrivals = {one.house: self._arrivals[one.house] for one in self.restrictions.in_force()}
            self._seen = {house: RestrictionsSeen(len(times), times[-1]) for house, times in arrivals.items()}
        return self._seen

    def lost(self, stored: Mapping[str, RestrictionsSeen]) -> dict[str, RestrictionsSeen]:
        """Returns those of the stored counts that the topic no longer bears out.

        A later restriction of the whole house, of any level, is the operator's word that the rest have been sent again.
        """
        return {
            house: seen
            for house, seen in stored.items()
            if bisect_right(self._arrivals.get(house, ()), seen.arrival) < seen.count
            and self._house_wide.get(house, NEVER) <= seen.arrival
        }
