"""What integrators are told: the AsyncAPI document and the manual."""

from functools import cache
from pathlib import Path

import yaml
from jsonschema import Draft7Validator

ROOT = Path(__file__).parents[2]
ASYNCAPI = ROOT / "schemas" / "asyncapi.yaml"
MANUAL = ROOT / "docs" / "guides" / "connect-a-trading-system.md"


@cache
def _asyncapi():
    return yaml.safe_load(ASYNCAPI.read_bytes())


def message_names(channel, payload):
    """Returns the names of the channel's messages that the payload fits."""
    components = _asyncapi()["components"]
    return [
        name
        for name in _asyncapi()["channels"][channel]["messages"]
        if Draft7Validator({"allOf": [components["messages"][name]["payload"]], "components": components}).is_valid(
            payload
        )
    ]


def table_rows(heading):
    """Returns the cells of the manual's table that starts with this heading."""
    _, _, first, *others = MANUAL.read_text().split(heading)[1].split("\n\n")[0].splitlines()
    return [[cell.strip() for cell in row.replace("`", "").split("|")[1:-1]] for row in (first, *others)]
