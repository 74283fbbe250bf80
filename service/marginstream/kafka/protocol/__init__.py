"""The Kafka protocol, spoken in whole record batches. This is the only package that uses aiokafka's private names.

aiokafka's own sender and fetcher spend several asyncio tasks on each request and an object on each record, which
doubles a worker's latency. So a worker lets aiokafka find the brokers, sign in and fence the previous owner, and then
sends its own Fetch and transaction requests on those connections. aiokafka's version is pinned for this reason, and
tests/kafka/protocol/test_private_names.py lists every private name that is relied on.
"""
