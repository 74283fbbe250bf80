"""Refuses a body whose sender meant something other than what was decoded, by the rules for messages."""

from marginstream.messages import ParameterEvent
from marginstream.messages.meaning import check_change, check_event
from marginstream.messages.members import Members, members_of


def check_meaning(question: object, body: bytes) -> None:
    """Raises ValueError. `question` is what `body` was decoded to."""
    if (members := members_of(body)) is None:
        raise ValueError("a number is out of range")
    if isinstance(question, ParameterEvent):
        check_event(members)
        return
    fields = dict(members)
    for name, value in members:
        if value != fields[name]:
            raise ValueError(f"`{name}` is given twice, with different values")
    if "positions" in fields:
        check_change(Members((("type", "snapshot"), *members)))
    if "order" in fields:
        _check_order(fields["order"], "$.order")
    for index, order in enumerate(fields.get("trades", ())):
        _check_order(order, f"$.trades[{index}]")


def _check_order(order: Members, path: str) -> None:
    try:
        check_change(Members((("type", "trade"), *order)))
    except ValueError as error:
        raise ValueError(str(error).replace("at `$", f"at `{path}")) from None
