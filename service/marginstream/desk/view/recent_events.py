"""The latest rejects and alerts."""

from collections import deque
from datetime import UTC, datetime

import msgspec

from marginstream.desk.api.accounts import RECENT_MAX, RecentReject
from marginstream.messages import Alert, Reject

EXCERPT_BYTES = 500

_decode_alert = msgspec.json.Decoder(Alert).decode
_decode_reject = msgspec.json.Decoder(Reject).decode


class Recent:
    """Newest first. Each `take` raises ValueError for a message of another kind."""

    def __init__(self) -> None:
        self.rejects: deque[RecentReject] = deque(maxlen=RECENT_MAX)
        self.alerts: deque[Alert] = deque(maxlen=RECENT_MAX)

    def take_reject(self, message: bytes, time_ms: int) -> None:
        one = _decode_reject(message)
        time = datetime.fromtimestamp(time_ms / 1000, UTC)
        excerpt = one.payload[:EXCERPT_BYTES].decode(errors="replace")
        self.rejects.appendleft(
            RecentReject(time, one.reason, one.detail, one.topic, one.partition, one.offset, excerpt, one.account)
        )

    def take_alert(self, message: bytes) -> None:
        self.alerts.appendleft(_decode_alert(message))
