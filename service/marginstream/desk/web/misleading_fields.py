"""Refuses a request whose sender meant something other than what was decoded, by the same rules as for messages."""

from marginstream.messages import ParameterEvent, Refusal, Snapshot, Trade
from marginstream.messages.codec import CHANGE_FIELD_NAMES
from marginstream.messages.misleading_fields import check_fields, field_names
from marginstream.messages.parsing import parse


def check_body(question: object, body: bytes) -> None:
    """Raises ValueError. `question` is what `body` was decoded to."""
    try:
        if isinstance(question, ParameterEvent):
            check_fields(parse(body, field_names(ParameterEvent)), ParameterEvent)
            return
        fields = parse(body, {*CHANGE_FIELD_NAMES, *getattr(question, "__struct_fields__", ())})
        if "positions" in fields:
            check_fields(fields, Snapshot)
        check_fields(fields.get("order"), Trade, "$.order")
        for index, trade in enumerate(trades if isinstance(trades := fields.get("trades"), list) else ()):
            check_fields(trade, Trade, f"$.trades[{index}]")
    except Refusal as refusal:
        raise ValueError(refusal.detail) from None
