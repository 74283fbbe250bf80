"""Reads the restrictions from the `controls` topic as a worker does, for `restrict` and `repartition`."""

from contextlib import suppress

from aiokafka import TopicPartition

from marginstream.kafka.cluster import Cluster
from marginstream.kafka.consumer import read_all
from marginstream.messages import Refusal, Restriction, decode_control
from marginstream.worker.restriction_log import RestrictionLog


async def read_restrictions(cluster: Cluster) -> RestrictionLog:
    """The topic must exist. Reading stops at a transaction that is still open."""
    log = RestrictionLog()
    async with cluster.consumer(fetch_max_wait_ms=20) as consumer:
        async for records in read_all(consumer, TopicPartition(cluster.controls, 0)):
            for record in records:
                log.restrictions.offset = record.offset
                with suppress(Refusal):
                    if isinstance(control := decode_control(record.value or b""), Restriction):
                        log.take(control, record.timestamp * 1000)
    return log
