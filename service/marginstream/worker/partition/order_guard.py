"""Tells a partition's book what it cannot know for itself: when its decisions would rest on something unreliable."""

import logging
from datetime import UTC, datetime

from msgspec.structs import replace

from marginstream.book import Book
from marginstream.book.orders.reservation import Objection
from marginstream.messages import Reject
from marginstream.parameters.checks.freshness import out_of_date_at
from marginstream.state import Saver
from marginstream.worker.clearing_house_feed import InForce
from marginstream.worker.feeds import Feeds

log = logging.getLogger(__name__)

_LOST = Objection("blocked", "restrictions have gone from the controls topic: send them again, the whole house's last")


class OrderGuard:
    def __init__(self, partition: int, book: Book, saver: Saver, feeds: Feeds) -> None:
        # The clearing houses whose restrictions have been lost.
        self._lost_houses: set[str] = set()
        self._partition = partition
        self._due: dict[str, tuple[InForce, datetime]] = {}
        self._book = book
        self._saver = saver
        self._feeds = feeds

    def update(self) -> None:
        """It must run on the event loop with the book lock held, before each step."""
        feeds, now = self._feeds, datetime.now(UTC)
        controls, in_force = feeds.controls.follower, feeds.parameters.in_force
        feeds.controls.forget_deleted_topic()
        halt = doubt = None
        if problem := feeds.controls.problem:
            # The restrictions that have been read still apply, so an account may be let out of its positions.
            doubt = Objection("in_doubt", f"the kill switch cannot be read: {problem}")
        if doubt and not controls.has_reached_end:
            halt = doubt._replace(reason="blocked")
        else:
            self._check_restrictions()
        feeds.summaries.note(self._partition, self._saver.summary)
        lost_change_arrival = feeds.summaries.lost_change_arrival(self._partition)
        for name, house in self._book.houses.items():
            orders = house.orders
            orders.halt, orders.doubt = halt or (_LOST if name in self._lost_houses else None), doubt
            orders.lost_change_arrival = lost_change_arrival
            if doubt is None and (one := in_force.get(name)) and now > self._out_of_date_at(name, one):
                day = one.version.parameters.business_date
                orders.doubt = Objection("stale", f"the parameter set of {day} is out of date")

    def note_reject(self, reject: Reject) -> None:
        """A change that is lost must count against the very next order, which may be in the same step."""
        lost_changes = self._saver.lost_changes
        lost_changes.note_rejects([reject])
        if reject.account is None:
            for house in self._book.houses.values():
                orders = house.orders
                orders.lost_change_arrival = max(orders.lost_change_arrival, lost_changes.snapshots_needed_from)

    def _out_of_date_at(self, house: str, in_force: InForce) -> datetime:
        if house not in self._due or self._due[house][0] is not in_force:
            self._due[house] = in_force, out_of_date_at(house, in_force.version, in_force.sent)
        return self._due[house][1]

    def _check_restrictions(self) -> None:
        progress, restrictions = self._saver.progress, self._feeds.controls.log
        lost = restrictions.lost(progress.restrictions_seen)
        for house in lost.keys() - self._lost_houses:
            about = {"partition": self._partition, "house": house}
            log.error("restrictions have been lost, so every order is refused", extra=about)
        self._lost_houses = set(lost)
        if (seen := restrictions.seen() | lost) != progress.restrictions_seen:
            self._saver.progress = replace(progress, restrictions_seen=seen)
