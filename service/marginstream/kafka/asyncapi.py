"""Describes the topics as an AsyncAPI document. `make schemas` runs this module, which needs PyYAML."""

import inspect
import sys
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.topics import Topic, all_topics_of
from marginstream.messages import (
    Alert,
    Break,
    Call,
    Close,
    Decision,
    Expiry,
    MarginResult,
    ParameterEvent,
    Price,
    Reject,
    Restriction,
    Valuation,
)
from marginstream.messages.changes import CHANGE_TYPES
from marginstream.messages.schemas import as_on_the_wire

_BINDING = {"bindingVersion": "0.5.0"}
_ACCOUNT_KEY = "house|firm|account|customer, with % written %25 and | written %7C inside a part"


class Channel(NamedTuple):
    action: str
    description: str
    key: str | None
    messages: tuple[type, ...]


# Each public topic is a channel. The state topic is private, so it is left out.
CHANNELS = {
    "position-changes": Channel(
        "receive",
        "Partition by murmur2 of the key, as Java's client does. Sending a message twice changes nothing.",
        _ACCOUNT_KEY,
        tuple(CHANGE_TYPES.values()),
    ),
    "parameter-files": Channel("receive", "Every worker reads every event.", "The house", (ParameterEvent,)),
    "results": Channel(
        "send",
        "The last result of each key counts. Only one whose status is `complete` is the whole figure. "
        "A record with no value says that a closed account has been removed.",
        f"{_ACCOUNT_KEY}; then | and the silo",
        (MarginResult,),
    ),
    "rejects": Channel("send", "A rejected change leaves its account unresolved.", None, (Reject,)),
    "alerts": Channel("send", "One for each crossing.", _ACCOUNT_KEY, (Alert,)),
    "prices": Channel("receive", "Every worker reads every price. The payload decides.", "house|instrument", (Price,)),
    "controls": Channel(
        "receive",
        "A close asks for a day's margin calls. An expiry settles a month. A restriction limits or blocks orders.",
        None,
        (Close, Expiry, Restriction),
    ),
    "valuations": Channel(
        "send",
        "The last valuation of each marked account counts. "
        "A record with no value says that a closed account has been removed.",
        _ACCOUNT_KEY,
        (Valuation,),
    ),
    "calls": Channel(
        "send", "The last message of each key counts.", f"{_ACCOUNT_KEY}; then | and the business date", (Call,)
    ),
    "decisions": Channel(
        "send", "One for each order, on the partition with the same number as the order's.", _ACCOUNT_KEY, (Decision,)
    ),
    "breaks": Channel("send", "One for each position in which a snapshot differs.", _ACCOUNT_KEY, (Break,)),
}


def _channel(name: str, channel: Channel, topic: Topic) -> dict[str, Any]:
    settings = {
        setting: value.split(",")
        if setting == "cleanup.policy"
        else int(value)
        if value.lstrip("-").isdigit()
        else value
        for setting, value in (topic.preferred | topic.required).items()
    }
    partitions = {} if topic.copartitioned else {"partitions": 1}
    return {
        "address": "{prefix}" + name,
        "description": channel.description,
        "parameters": {"prefix": {"$ref": "#/components/parameters/prefix"}},
        "messages": {one.__name__: {"$ref": f"#/components/messages/{one.__name__}"} for one in channel.messages},
        "bindings": {"kafka": {**partitions, "topicConfiguration": settings, **_BINDING}},
    }


def _message(struct: type, key: str | None) -> dict[str, Any]:
    message = {"summary": inspect.getdoc(struct), "payload": {"$ref": f"#/components/schemas/{struct.__name__}"}}
    return message | (
        {"bindings": {"kafka": {"key": {"type": "string", "description": key}, **_BINDING}}} if key else {}
    )


def document() -> bytes:
    topics = all_topics_of(Cluster(bootstrap="", prefix=""))
    keys = {struct: channel.key for channel in CHANNELS.values() for struct in channel.messages}
    _, schemas = msgspec.json.schema_components(keys, ref_template="#/components/schemas/{name}")
    asyncapi = {
        "asyncapi": "3.0.0",
        "info": {
            "title": "marginstream worker",
            "version": "1",
            "description": "Read with isolation.level=read_committed, take amounts as decimals, and ignore unknown "
            "fields. docs/reference/messages.md has the rules.",
        },
        "defaultContentType": "application/json",
        "servers": {
            "kafka": {
                "host": "{bootstrap}",
                "protocol": "kafka",
                "variables": {"bootstrap": {"default": "127.0.0.1:9092"}},
            }
        },
        "channels": {name: _channel(name, channel, topics[name]) for name, channel in CHANNELS.items()},
        "operations": {
            f"{channel.action}-{name}": {"action": channel.action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, channel in CHANNELS.items()
        },
        "components": {
            "parameters": {"prefix": {"description": "The workers' --topic-prefix.", "default": "margin."}},
            "messages": {struct.__name__: _message(struct, key) for struct, key in keys.items()},
            "schemas": schemas,
        },
    }
    return b"# Generated by `make schemas`.\n" + msgspec.yaml.encode(as_on_the_wire(asyncapi))


if __name__ == "__main__":
    Path(sys.argv[1], "asyncapi.yaml").write_bytes(document())
