import gzip
import json
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from marginstream.kafka.asyncapi import document
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.topics import all_topics_of
from tests.examples.contract import ASYNCAPI, message_names
from tests.support.changes import collateral, snapshot, trade

SPECIFICATION = Path(__file__).with_name("asyncapi-specs") / "3.0.0.json.gz"


@pytest.fixture
def asyncapi():
    return yaml.safe_load(ASYNCAPI.read_bytes())


def references(part):
    if isinstance(part, dict) and "$ref" in part:
        yield part["$ref"]
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        yield from references(inner)


def test_it_is_current():
    assert ASYNCAPI.read_bytes() == document(), "make schemas"


def test_it_is_valid_by_asyncapis_own_schema(asyncapi):
    validator = Draft7Validator(json.loads(gzip.decompress(SPECIFICATION.read_bytes())))
    validator.validate(asyncapi)
    asyncapi["channels"]["results"]["bindings"]["kafka"]["topicConfiguration"]["cleanup.policy"] = "compact"
    assert not validator.is_valid(asyncapi)


def test_every_reference_leads_somewhere(asyncapi):
    found = set(references(asyncapi))
    assert "#/components/schemas/Description" in found
    for reference in found:
        part = asyncapi
        for name in reference.split("/")[1:]:
            part = part[name]


def test_every_public_topic_is_a_channel(asyncapi):
    addresses = {channel["address"].format(prefix="p.") for channel in asyncapi["channels"].values()}
    assert addresses == all_topics_of(Cluster("", "p.")).keys() - {"p.state"}


@pytest.mark.parametrize(
    ("change", "names"),
    [
        (trade("a", {"product": "NK225E", "type": "FUT", "period": "202703"}, -3), ["Trade"]),
        (snapshot(1, [{"instrument": "N1", "long": 2}]), ["Snapshot"]),
        (collateral(1, 100.25), ["Collateral"]),
        (snapshot(1, [{"instrument": "N1"}]), []),
        (trade("a", "N1", 1.5), []),
    ],
)
def test_a_change_fits_one_message_at_most(change, names):
    assert message_names("position-changes", change) == names
