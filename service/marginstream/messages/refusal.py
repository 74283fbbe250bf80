"""The error for a message that cannot be applied."""

from datetime import UTC, datetime

from marginstream.messages.limits import REJECT_PAYLOAD_BYTES_MAX
from marginstream.messages.results import Reject, RejectReason


class Refusal(Exception):
    """`reason` is a code for programs, and `detail` names the field and the cause for people."""

    def __init__(self, reason: RejectReason, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason: RejectReason = reason
        self.detail = detail
        # The key of the account that the book has marked as unresolved because of this refusal, if any.
        self.account: bytes | None = None

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"

    def reject(self, topic: str, partition: int, offset: int, payload: bytes, arrival_ms: int | None = None) -> Reject:
        """Makes the message that reports this refusal on the `rejects` topic."""
        return Reject(
            self.reason,
            self.detail[:10_000],
            topic,
            partition,
            offset,
            payload[:REJECT_PAYLOAD_BYTES_MAX],
            None if self.account is None else self.account.decode(),
            None if arrival_ms is None else datetime.fromtimestamp(arrival_ms / 1000, UTC),
        )
