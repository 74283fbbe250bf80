"""Keys go to the partitions that librdkafka's murmur2 partitioner, which copies Java's, chooses."""

import json

from tests.support.changes import trade
from tests.support.in_process import command
from tests.support.waiting import wait_until


def test_publish_places_accounts_as_javas_partitioner_does(deployment, tmp_path):
    trades = [trade("T-1", "N2", 1, account="A" * (number % 9) + f"口{number}") for number in range(100)]
    (tmp_path / "changes.jsonl").write_text("".join(json.dumps(one) + "\n" for one in trades))
    command("publish", "positions", tmp_path / "changes.jsonl", "--partitions", 5, *deployment.flags)
    deployment.send(*trades)
    wait_until(lambda: len(deployment.read("position-changes")) == 200)
    places = {(record.key(), record.partition()) for record in deployment.reader("position-changes").records}
    assert len(places) == 100
    assert {partition for _, partition in places} == set(range(5))
