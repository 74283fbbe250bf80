"""Follows the control topic, which holds every close, expiry and restriction."""

import asyncio
import time
from bisect import bisect_right
from typing import NamedTuple

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.follower import Follower
from marginstream.messages import Close, Expiry, Refusal, Restriction, decode_control
from marginstream.messages.limits import STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.times import microseconds
from marginstream.native.packed import OFFSET, Packed
from marginstream.worker.feed_rejects import FeedRejects
from marginstream.worker.restriction_log import RestrictionLog


class Control(NamedTuple):
    close: Close
    topic_id: str
    offset: int
    # In microseconds: when the broker appended it, by the broker's clock, and when this worker read it, by its own.
    arrival: int
    read_at: int


class SentExpiry(NamedTuple):
    expiry: Expiry
    offset: int


def read_control(payload: bytes, arrival: int) -> Close | Expiry | Restriction:
    """Returns a message that arrived at that time, or raises Refusal."""
    control = decode_control(payload)
    if not isinstance(control, Restriction) and microseconds(control.time) > arrival + STAMP_AHEAD_MICROSECONDS_MAX:
        # A close with a mistyped year would outrank every real one from then on, and an expiry that is yet to
        # happen would take live positions out of margin.
        raise Refusal("invalid", "`time` is more than five minutes after the message arrived")
    return control


class ControlFeed:
    """All the books of a process share its restrictions. It changes them only with `lock` held."""

    def __init__(self, cluster: Cluster, lock: asyncio.Lock | None = None) -> None:
        self.follower = Follower(cluster, cluster.controls, self._take_all)
        self.rejects = FeedRejects(cluster.controls)
        self.log = RestrictionLog()
        self.restrictions = self.log.restrictions
        self.expiries: list[SentExpiry] = []
        self._topic_id: str | None = None
        self._lock = lock or asyncio.Lock()
        self._controls: list[Control] = []

    @property
    def problem(self) -> str | None:
        """Why there may be restrictions that have not been read."""
        follower = self.follower
        return follower.hold_up if follower.is_current else follower.problem or "the topic is being read"

    def following(self, taken: dict[str, int]) -> Control | None:
        """Returns the next close for a partition. `taken` has the offset of its last, by topic id."""
        controls = self._controls
        if not controls or (last := taken.get(controls[0].topic_id, -1)) >= controls[-1].offset:
            return None
        return controls[bisect_right(controls, last, key=lambda control: control.offset)]

    def forget_deleted_topic(self) -> None:
        """Once the topic has been made again, this drops what a worker that started now would not find in it."""
        if self._topic_id != self.follower.topic_id:
            self._topic_id, self._controls, self.expiries = self.follower.topic_id, [], []
            self.log.clear()

    async def _take_all(self, records: Packed) -> None:
        topic_id = self.follower.topic_id
        assert topic_id is not None
        async with self._lock:
            self.forget_deleted_topic()
            for _, value, offset, arrival_ms in records.tuples():
                try:
                    control = read_control(value or b"", arrival := arrival_ms * 1000)
                except Refusal as refusal:
                    self.rejects.add(topic_id, refusal, value or b"", offset, arrival_ms)
                    continue
                if isinstance(control, Close):
                    self._controls.append(Control(control, topic_id, offset, arrival, time.time_ns() // 1000))
                elif isinstance(control, Expiry):
                    self.expiries.append(SentExpiry(control, offset))
                else:
                    self.log.take(control, arrival)
            self.restrictions.offset = int(records.table[-1, OFFSET])
