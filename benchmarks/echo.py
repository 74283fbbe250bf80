"""The ceiling: a bare aiokafka transactional echo, tuned as the worker is, that computes nothing.

    python -m benchmarks.echo BOOTSTRAP PREFIX PARTITIONS [--stateless]

For each change it writes a result of a real one's size and, as a processor with a changelog does, a state record.
Stateless, it leaves those out. Each transaction has a checkpoint.
"""

import asyncio
import sys

from aiokafka import TopicPartition

from marginstream.stream.cluster import Cluster
from marginstream.stream.lane import BATCH_RECORDS_MAX
from marginstream.stream.outbox import Outbox

RESULT = (
    b'{"house":"JSCC","firm":"99999","customer":"","silo":"IDX","currency":"JPY","status":"complete",'
    b'"requirement":7412000,"parameters":"3fa9c1d27b10","parameters_offset":57,"business_date":"2026-12-24",'
    b'"cause":"trade","var":{"margin":7412000,"add_on":0,"sam":0},"offset":%d,"change":%b}'
)


async def echo(cluster, partition, stateless):
    place = TopicPartition(cluster.position_changes, partition)
    async with cluster.producer(cluster.lane_id(partition)) as producer, cluster.consumer() as consumer:
        consumer.assign([place])
        consumer.seek(place, 0)
        print("ready", flush=True)
        while True:
            if records := (await consumer.getmany(timeout_ms=100, max_records=BATCH_RECORDS_MAX)).get(place):
                outbox = Outbox(producer)
                outbox.add(cluster.results, partition, [(r.key, RESULT % (r.offset, r.value)) for r in records])
                if not stateless:
                    outbox.add(cluster.state, partition, [(r.key, r.value) for r in records])
                outbox.add(cluster.state, partition, [(b"offset", b"%d" % records[-1].offset)])
                await outbox.commit()


async def main(bootstrap, prefix, partitions, *flags):
    cluster, stateless = Cluster(bootstrap, prefix), "--stateless" in flags
    await asyncio.gather(*(echo(cluster, partition, stateless) for partition in range(int(partitions))))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
