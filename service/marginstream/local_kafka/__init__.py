"""Runs real Apache Kafka on a loopback address, for `marginstream broker`, the demo and the tests."""

from marginstream.local_kafka.broker import Broker, free_port
from marginstream.local_kafka.toolchain import BrokerError

__all__ = ["Broker", "BrokerError", "free_port"]
