"""Keeps the latest rejects and alerts."""

from collections import deque
from datetime import UTC, datetime

import msgspec

from marginstream.desk.api.accounts import RECENT_MAX, RecentReject
from marginstream.messages import Alert, Reject

EXCERPT_BYTES = 500

_decode_alert = msgspec.json.Decoder(Alert).decode
_decode_reject = msgspec.json.Decoder(Reject).decode


class RecentEvents:
    """Both lists are newest first. Adding a message of the wrong kind raises ValueError."""

    def __init__(self) -> None:
        self.rejects: deque[RecentReject] = deque(maxlen=RECENT_MAX)
        self.alerts: deque[Alert] = deque(maxlen=RECENT_MAX)

    def add_reject(self, message: bytes, time_ms: int) -> None:
        reject = _decode_reject(message)
        time = datetime.fromtimestamp(time_ms / 1000, UTC)
        excerpt = reject.payload[:EXCERPT_BYTES].decode(errors="replace")
        self.rejects.appendleft(
            RecentReject(
                time,
                reject.reason,
                reject.detail,
                reject.topic,
                reject.partition,
                reject.offset,
                excerpt,
                reject.account,
            )
        )

    def add_alert(self, message: bytes) -> None:
        self.alerts.appendleft(_decode_alert(message))
