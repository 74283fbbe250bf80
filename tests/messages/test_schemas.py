import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from marginstream.messages.schemas import schema_files
from tests.support.changes import collateral, snapshot, trade

SCHEMAS = Path(__file__).parents[2] / "schemas"


def test_the_schemas_are_current():
    assert {path.name: path.read_bytes() for path in SCHEMAS.glob("*.schema.json")} == schema_files(), "make schemas"


@pytest.mark.parametrize(
    ("change", "valid"),
    [
        (
            trade("a", {"product": "NK225E", "type": "OOP", "period": "202703", "right": "C", "strike": "38000"}, -3),
            True,
        ),
        (snapshot(1, [{"instrument": "N1", "long": 2, "short": 1}]), True),
        (collateral(1, 100.25), True),
        (snapshot(1, [{"instrument": "N1"}]), False),
        (trade("a", "N1", 10**10), False),
    ],
)
def test_a_producer_can_check_its_changes(change, valid):
    schema = json.loads((SCHEMAS / "position-change.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    assert Draft202012Validator(schema).is_valid(change) == valid
