"""The OpenAPI document."""

from pathlib import Path

from marginstream.desk.api.openapi import document

OPENAPI = Path(__file__).parents[3] / "schemas" / "openapi.json"


def test_the_committed_document_is_current():
    assert OPENAPI.read_bytes() == document(), "run `make schemas`"
