"""Real Apache Kafka on loopback, for the demo, the tests and a first look."""

from marginstream.demo.broker.node import Broker, free_port
from marginstream.demo.broker.toolchain import BrokerError

__all__ = ["Broker", "BrokerError", "free_port"]
