"""Keeps the latest rejects and alerts."""

from collections import deque
from datetime import UTC, datetime

import msgspec

from marginstream.desk.api.accounts import RECENT_MAX, Named, RecentReject
from marginstream.messages import AccountId, Alert, Reject
from marginstream.messages.salvage import Salvage

EXCERPT_BYTES = 500
# A trade is far shorter than this, and reading all of a large snapshot would hold up the desk.
_SALVAGED_BYTES_MAX = 4096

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
        names = change = change_id = None
        if reject.account is not None:
            names = Named(**AccountId.split(reject.account)._asdict())
            subject = next(iter(Salvage.of(reject.payload[:_SALVAGED_BYTES_MAX], None).subjects), "")
            change, _, change_id = subject.partition(" ")
        place = reject.topic, reject.partition, reject.offset
        recent = RecentReject(
            time,
            reject.reason,
            reject.detail,
            *place,
            excerpt,
            reject.account,
            names,
            change or None,
            change_id or None,
        )
        self.rejects.appendleft(recent)

    def add_alert(self, message: bytes) -> None:
        self.alerts.appendleft(_decode_alert(message))
