"""What a partition's task reports about itself, for the health probes and the gauges."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from marginstream.book import Book
from marginstream.state.lost_changes import LostChanges

# A request is overdue after this long. A broker answers a fetch within half a second even when it has nothing to send.
OVERDUE_AFTER_S = 5


class TaskStatus:
    def __init__(self) -> None:
        # These two are set only while the task is running, which is after its restore and until any error.
        self.book: Book | None = None
        self.lost_changes: LostChanges | None = None
        # For each batch that has been fetched and not yet committed, this has the arrival time of its first change.
        self.arrivals_ms: deque[int] = deque()
        # During a restore or behind an open transaction, changes may be waiting unseen. This is when that began.
        self.input_unseen_since_s: float | None = time.time()
        self.committed_offset: int | None = None
        self.restore_s: float | None = None
        # This is by the monotonic clock.
        self.last_progress_s = time.monotonic()
        self._request_sent_s: float | None = None

    @property
    def ready(self) -> bool:
        return self.book is not None and self.unanswered_since_s is None

    @property
    def unanswered_since_s(self) -> float | None:
        """When the task sent a request whose response is overdue, or None if there is no such request."""
        sent_s = self._request_sent_s
        return sent_s if sent_s is not None and time.time() - sent_s > OVERDUE_AFTER_S else None

    @property
    def oldest_change_age_s(self) -> float:
        """How long the oldest uncommitted change has waited. Where the input cannot be seen, it assumes the worst."""
        now_s = time.time()
        if self.arrivals_ms:
            return max(0, now_s - self.arrivals_ms[0] / 1000)
        return max(0, now_s - min(self.input_unseen_since_s or now_s, self.unanswered_since_s or now_s))

    @contextmanager
    def awaiting_kafka(self) -> Iterator[None]:
        """Times a request to Kafka. If it fails, the time goes on counting until some request succeeds."""
        self._request_sent_s = self._request_sent_s or time.time()
        yield
        self._request_sent_s = None

    def note_progress(self) -> None:
        self.last_progress_s = time.monotonic()
