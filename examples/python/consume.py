"""Prints every result, from the oldest that is kept: consume.py BOOTSTRAP PREFIX"""

import json
import sys
from decimal import Decimal

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

bootstrap, prefix = sys.argv[1:]
topic = prefix + "results"
consumer = Consumer(
    {
        "bootstrap.servers": bootstrap,
        "isolation.level": "read_committed",
        "group.id": "margin-reader",  # librdkafka wants one, though none is joined.
        "enable.auto.commit": False,
    }
)
found = consumer.list_topics(topic, timeout=60).topics[topic]
if found.error:
    raise KafkaException(found.error)
consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in found.partitions])

while True:
    record = consumer.poll(1)
    if record is None:
        continue
    if record.error():
        raise KafkaException(record.error())
    if record.value() is None:
        print(record.key().decode(), "has been removed", flush=True)
        continue
    result = json.loads(record.value(), parse_float=Decimal)
    if result["status"] == "complete":
        print(record.key().decode(), "owes", result["requirement"], result["currency"], flush=True)
    else:
        print(record.key().decode(), "is not known:", result["reason"], flush=True)
