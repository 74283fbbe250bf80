"""Follows the control topic, which holds every close."""

import time
from bisect import bisect_right
from typing import NamedTuple

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.follower import Follower
from marginstream.messages import Close, Refusal, decode_close
from marginstream.messages.limits import STAMP_AHEAD_MICROSECONDS_MAX
from marginstream.messages.times import microseconds
from marginstream.native.packed import Packed
from marginstream.worker.feed_rejects import FeedRejects


class Control(NamedTuple):
    close: Close
    topic_id: str
    offset: int
    # In microseconds: when the broker appended it, by the broker's clock, and when this worker read it, by its own.
    arrival: int
    read_at: int


def read_close(payload: bytes, arrival: int) -> Close:
    """Returns a close that arrived at that time, or raises Refusal."""
    close = decode_close(payload)
    if microseconds(close.time) > arrival + STAMP_AHEAD_MICROSECONDS_MAX:
        # A close with a mistyped year would outrank every real one from then on.
        raise Refusal("invalid", "`time` is more than five minutes after the message arrived")
    return close


class ControlFeed:
    def __init__(self, cluster: Cluster) -> None:
        self.follower = Follower(cluster, cluster.controls, self._take_all)
        self.rejects = FeedRejects(cluster.controls)
        self._controls: list[Control] = []

    def following(self, taken: dict[str, int]) -> Control | None:
        """Returns the next close for a partition. `taken` has the offset of its last, by topic id."""
        controls = self._controls
        if not controls or (last := taken.get(controls[0].topic_id, -1)) >= controls[-1].offset:
            return None
        return controls[bisect_right(controls, last, key=lambda control: control.offset)]

    async def _take_all(self, records: Packed) -> None:
        topic_id = self.follower.topic_id
        assert topic_id is not None
        if self._controls and self._controls[0].topic_id != topic_id:
            self._controls = []
        for _, value, offset, arrival_ms in records.tuples():
            try:
                close = read_close(value or b"", arrival_ms * 1000)
            except Refusal as refusal:
                self.rejects.add(topic_id, refusal, value or b"", offset, arrival_ms)
            else:
                self._controls.append(Control(close, topic_id, offset, arrival_ms * 1000, time.time_ns() // 1000))
