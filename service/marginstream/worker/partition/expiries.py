"""Gives a partition's book each expiry as soon as it has been read. No figure depends on its place in the input."""

import logging

from msgspec.structs import replace

from marginstream.book import Book
from marginstream.book.expiries import check_expiry
from marginstream.messages import Expiry, Refusal, Reject, encode
from marginstream.state import Saver
from marginstream.state.records import ExpiriesTaken
from marginstream.worker.control_feed import ControlFeed

log = logging.getLogger(__name__)


class ExpiryTaker:
    def __init__(self, partition: int, topic: str, book: Book, saver: Saver, feed: ControlFeed) -> None:
        # The rejects that the next step must publish. Partition 0 sends them for all.
        self.rejects: list[Reject] = []
        self._partition = partition
        self._topic = topic
        self._book = book
        self._saver = saver
        self._feed = feed
        # How many of the feed's expiries the book has been offered, and the id of the topic that they came from.
        self._count = 0
        self._topic_id: str | None = None

    def take_new(self) -> None:
        """It must run on the event loop with the book lock held, once the book has its parameter sets."""
        topic_id = self._feed.follower.topic_id
        if topic_id != self._topic_id:
            if self._topic_id is not None:
                self._book.forget_expiries()
            self._topic_id, self._count = topic_id, 0
        # Part of the topic may have an expiry without its withdrawal.
        if topic_id is None or self._count == len(self._feed.expiries) or not self._feed.follower.has_reached_end:
            return
        last, refused = self._saver.progress.expiries_taken.get(topic_id, ExpiriesTaken())
        new, self._count = self._feed.expiries[self._count :], len(self._feed.expiries)
        for expiry, offset in new:
            # A restored book is given the earlier ones again. Another parameter set must not change which it took.
            if offset not in refused and not self._take(expiry, offset, is_new=offset > last):
                refused += (offset,)
        self._book.settle()
        taken = ExpiriesTaken(max(last, new[-1].offset), refused)
        self._saver.progress = replace(self._saver.progress, expiries_taken={topic_id: taken})

    def _take(self, expiry: Expiry, offset: int, *, is_new: bool) -> bool:
        about = {"partition": self._partition, "house": expiry.house, "period": expiry.period, "offset": offset}
        try:
            if is_new:
                version = self._book.house(expiry.house).version
                check_expiry(expiry, version.parameters if version else None)
            self._book.expire(expiry, offset)
        except Refusal as refusal:
            if self._partition == 0:
                self.rejects.append(refusal.reject(self._topic, 0, offset, encode(expiry)))
            return False
        if is_new:
            log.info("expiry taken", extra=about)
        return True
