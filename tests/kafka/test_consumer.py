"""Following a topic, as `marginstream tail` does."""

import pytest

from marginstream.kafka.consumer import follow
from marginstream.kafka.errors import FatalError
from tests.support.threads import cluster_of


async def test_tail_stops_when_its_topic_is_made_again(deployment, brokers, monkeypatch):
    monkeypatch.setattr("marginstream.kafka.consumer.TOPIC_CHECK_INTERVAL_S", 0)
    brokers.create("results", {})
    records = follow(cluster_of(deployment), deployment.prefix + "results", from_beginning=True)
    await anext(records)
    brokers.make_again("results")
    with pytest.raises(FatalError, match="results has been deleted"):
        await anext(records)
