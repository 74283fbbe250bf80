"""Real Apache Kafka on loopback, for the demo, the tests and a first look."""

from marginstream.local_kafka.broker import Broker, free_port
from marginstream.local_kafka.toolchain import BrokerError

__all__ = ["Broker", "BrokerError", "free_port"]
