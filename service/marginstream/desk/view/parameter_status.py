"""Tracks which parameter version is in force at each clearing house, and whether it is the one that should be."""

import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import datetime

from marginstream.calculation_code import calculation_digest
from marginstream.desk.api.as_of import Notice, VersionInForce
from marginstream.methods import Version
from marginstream.parameters.checks.freshness import out_of_date_at
from marginstream.state.records import Used
from marginstream.worker.clearing_house_feed import Hold
from marginstream.worker.parameter_feed import ParameterFeed

# Answers stay current for this long while a newer event is not in force. It is the longest that a download may take.
GRACE_PERIOD_S = 15 * 60


def describe(house: str, version: Version) -> VersionInForce:
    parameters = version.parameters
    when = parameters.business_date, version.cycle or None
    return VersionInForce(house, parameters.method_name, version.name, version.offset, *when)


class Waits:
    """Remembers since when each clearing house's latest event has not been in force, by the monotonic clock."""

    def __init__(self) -> None:
        self._since: dict[str, float] = {}
        self._feed_has_started = False

    def update(self, feed: ParameterFeed) -> Mapping[str, float]:
        # A wait that is found at start-up may be of any age, and a restart must not renew its grace period.
        now, in_force = time.monotonic() if self._feed_has_started else -math.inf, feed.in_force
        self._since = {
            house: self._since.get(house, now)
            for house, offset in feed.latest_offsets.items()
            if house not in in_force or in_force[house].version.offset != offset
        }
        self._feed_has_started = feed.is_started
        return self._since


class ParameterStatus:
    """Every mapping here is keyed by clearing house."""

    def __init__(self) -> None:
        self.versions: dict[str, Version] = {}
        self.previous_versions: dict[str, Version] = {}
        self.descriptions: dict[str, VersionInForce] = {}
        # While a clearing house's latest event is not in force, this holds the monotonic time when the wait began.
        self.waiting_since: Mapping[str, float] = {}
        self.holds: Mapping[str, Hold] = {}
        # These are the addresses of all the files that parameter events have named.
        self.published_uris: Collection[str] = ()
        self._out_of_date_at: dict[str, datetime] = {}

    def use(self, house: str, version: Version, sent: datetime) -> None:
        """Puts a version in force. `sent` is when its event was sent."""
        # A set that is published again keeps its name, and the version before it stays the previous one.
        if house in self.versions and self.versions[house].name != version.name:
            self.previous_versions[house] = self.versions[house]
        self.versions[house], self.descriptions[house] = version, describe(house, version)
        self._out_of_date_at[house] = out_of_date_at(house, version, sent)

    def age_notices(self, matters: Callable[[str], bool], monotonic_now: float, now: datetime) -> Iterator[Notice]:
        """Yields a notice for each clearing house that `matters` whose parameters are superseded or out of date."""
        for house, since in self.waiting_since.items():
            if not matters(house):
                continue
            text = f"the latest parameter event of {house} is not in force"
            if monotonic_now - since > GRACE_PERIOD_S:
                yield Notice("parameters_overdue", f"{text} and is overdue")
            else:
                yield Notice("parameters_waiting", f"{text}: it is loading, cannot be fetched, is held or was rejected")
        for house, due in self._out_of_date_at.items():
            if now > due and matters(house):
                text = f"the parameters of {house} are those of {self.descriptions[house].business_date}"
                yield Notice("parameters_late", f"{text}, and newer ones were due by {due.isoformat(' ', 'minutes')}")

    def behind_notice(self, house: str, used: Used) -> Notice | None:
        """Returns a notice if a worker has used a later version than the desk has loaded."""
        ours = self.versions.get(house)
        if ours is not None and (ours.offset or 0) >= (used.offset or 0):
            return None
        return Notice(
            "parameters_behind", f"workers use version {used.version} of {house}, which the desk has not loaded"
        )

    def remargining_notice(self, house: str, used: Used) -> Notice | None:
        """Returns a notice if a partition's results may differ from what the desk itself would compute."""
        version = self.versions[house]
        if used.offset != version.offset:
            cause = f"are still those of the version before {version.name}"
        elif used.remargining:
            cause = "are still those of an earlier version or release"
        elif used.calculation != calculation_digest():
            cause = "come from another release than the desk's, whose amounts may differ"
        else:
            return None
        return Notice("remargining", f"some results of {house} {cause}")
