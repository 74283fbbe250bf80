"""The JSON Schema of each message. `python -m marginstream.messages.schemas FOLDER` writes them."""

import sys
from pathlib import Path
from typing import Any

import msgspec

from marginstream.messages.breaks import Break
from marginstream.messages.changes import CHANGE_TYPES, Change
from marginstream.messages.decisions import Decision, Restriction
from marginstream.messages.expiries import Expiry
from marginstream.messages.parameters import ParameterEvent
from marginstream.messages.prices import Close, Price
from marginstream.messages.results import Alert, MarginResult, Reject
from marginstream.messages.valuations import Call, Valuation

MESSAGES: dict[str, Any] = {
    "position-change": Change,
    **CHANGE_TYPES,
    "parameter-event": ParameterEvent,
    "margin-result": MarginResult,
    "price": Price,
    "close": Close,
    "expiry": Expiry,
    "restriction": Restriction,
    "decision": Decision,
    "valuation": Valuation,
    "call": Call,
    "break": Break,
    "reject": Reject,
    "alert": Alert,
}
_NULL_MEANS_UNSET = (
    "Position",
    "Price",
    "Close",
    "Expiry",
    "Restriction",
    *(kind.__name__ for kind in CHANGE_TYPES.values()),
)


def as_on_the_wire(schema: Any) -> Any:
    """Says what msgspec cannot know: amounts are JSON numbers, a position needs a quantity, and null is "not set"."""
    if isinstance(schema, list):
        return [as_on_the_wire(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("format") == "decimal":
        return {"type": "number"}
    fixed = {name: as_on_the_wire(part) for name, part in schema.items()}
    if schema.get("title") == "Position":
        fixed["anyOf"] = [
            {"required": [name], "properties": {name: {"type": "integer"}}} for name in ("net", "long", "short")
        ]
    if schema.get("title") in _NULL_MEANS_UNSET:
        for name, field in fixed["properties"].items():
            if field.get("default") is not None:
                default = field.pop("default")
                fixed["properties"][name] = {"anyOf": [field, {"type": "null"}], "default": default}
    return fixed


def schema_files() -> dict[str, bytes]:
    files = {}
    for name, message in MESSAGES.items():
        schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(message)}
        files[f"{name}.schema.json"] = msgspec.json.format(msgspec.json.encode(as_on_the_wire(schema))) + b"\n"
    return files


if __name__ == "__main__":
    for file_name, content in schema_files().items():
        Path(sys.argv[1], file_name).write_bytes(content)
