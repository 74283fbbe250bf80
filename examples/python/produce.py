"""Sends the position changes on standard input, one a line: produce.py BOOTSTRAP PREFIX"""

import json
import sys

from confluent_kafka import Producer

bootstrap, prefix = sys.argv[1:]
producer = Producer(
    {
        "bootstrap.servers": bootstrap,
        "partitioner": "murmur2_random",  # Java's, which is not librdkafka's default.
        "enable.idempotence": True,
        "message.max.bytes": 9_000_000,  # For large snapshots.
    }
)


def key_of(change):
    parts = change.get("house") or "JSCC", change["firm"], change["account"], change.get("customer") or ""
    return "|".join(part.replace("%", "%25").replace("|", "%7C") for part in parts)


def check(error, message):
    if error:
        sys.exit(f"not sent, so send everything again: {error}")


for line in sys.stdin.buffer:
    producer.produce(prefix + "position-changes", line.strip(), key_of(json.loads(line)), on_delivery=check)
    producer.poll(0)
    if len(producer) > 10_000:
        producer.flush()
producer.flush()
