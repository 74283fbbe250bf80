"""Reads records back from a topic, with the fetcher or with librdkafka."""

from marginstream.kafka.protocol.fetcher import Fetcher
from tests.support.waiting import wait_until


async def read(client, state, position, end):
    fetcher, found = Fetcher(client, state, 2000), []
    while position < end:
        records, position = (await fetcher.fetch(position)).unpack(2**30)
        found += records
    return found


def read_back(deployment, count):
    wait_until(lambda: len(deployment.read("state")) >= count)
    return deployment.read("state")
