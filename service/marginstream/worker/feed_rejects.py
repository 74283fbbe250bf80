"""Keeps the rejects of a topic that every worker reads, until the task of partition 0 has published them."""

from collections import deque

from marginstream.messages import Refusal, Reject

# A feed that has gone wrong could otherwise bury the rejects of position changes.
REJECTS_A_MINUTE = 100
REJECTS_KEPT = 256


class FeedRejects:
    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._topic_id: str | None = None
        self._rejects: deque[Reject] = deque(maxlen=REJECTS_KEPT)
        self._minute = self._count_in_minute = 0

    def add(self, topic_id: str | None, refusal: Refusal, payload: bytes, offset: int, arrival_ms: int) -> None:
        """Keeps a reject, within the limit. That goes by arrival, so that every worker keeps the same ones."""
        if topic_id != self._topic_id:
            self._topic_id = topic_id
            self._rejects.clear()
        if (minute := arrival_ms // 60_000) != self._minute:
            self._minute, self._count_in_minute = minute, 0
        self._count_in_minute += 1
        if self._count_in_minute <= REJECTS_A_MINUTE:
            # It is given no arrival, which would make it look like a lost position change.
            self._rejects.append(refusal.reject(self._topic, 0, offset, payload))

    def unsent(self, sent: dict[str, int]) -> tuple[list[Reject], dict[str, int]]:
        """`sent` has the offset of the last reject sent, by topic id. Returns the later ones, and how they amend it."""
        if self._topic_id is None or not self._rejects:
            return [], {}
        last, latest = sent.get(self._topic_id, -1), self._rejects[-1].offset
        if latest <= last:
            return [], {}
        # A copy, since a step may run on another thread than the feed.
        return [reject for reject in self._rejects.copy() if reject.offset > last], {self._topic_id: latest}
