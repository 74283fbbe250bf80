"""Refuses a request whose sender meant something other than what was decoded, by the same rules as for messages."""

from marginstream.messages import ParameterEvent, Refusal, Snapshot, Trade
from marginstream.messages.misleading_fields import check_fields
from marginstream.messages.parsing import overwritten, parse


def check_body(question: object, body: bytes) -> None:
    """Raises ValueError. `question` is what `body` was decoded to."""
    try:
        fields = parse(body)
        if isinstance(question, ParameterEvent):
            check_fields(fields, ParameterEvent)
            return
        if repeated := overwritten(fields):
            raise ValueError(f"`{repeated[0][0]}` is given twice, with different values")
        if "positions" in fields:
            check_fields(fields, Snapshot)
        check_fields(fields.get("order"), Trade, "$.order")
        for index, trade in enumerate(trades if isinstance(trades := fields.get("trades"), list) else ()):
            check_fields(trade, Trade, f"$.trades[{index}]")
    except Refusal as refusal:
        raise ValueError(refusal.detail) from None
