"""Apache's own Kafka image, set up as the local broker is."""

from contextlib import contextmanager

from testcontainers.core.container import DockerContainer
from testcontainers.core.wait_strategies import LogMessageWaitStrategy

from marginstream.local_kafka import free_port
from marginstream.local_kafka.broker import LOOPBACK, SETTINGS, STARTED

IMAGE = "apache/kafka:4.1.1"


@contextmanager
def kafka_container():
    port = free_port()
    settings = {
        **SETTINGS,
        "controller.quorum.voters": "1@localhost:9093",
        "listeners": "PLAINTEXT://:9092,INTERNAL://:9094,CONTROLLER://:9093",
        "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{port},INTERNAL://localhost:9094",
        "inter.broker.listener.name": "INTERNAL",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
    }
    container = DockerContainer(IMAGE)
    container.ports["9092"] = (LOOPBACK, port)  # with_bind_ports would listen on every address.
    for name, value in settings.items():
        container.with_env("KAFKA_" + name.upper().replace(".", "_"), value)
    with container.waiting_for(LogMessageWaitStrategy(STARTED.decode()).with_startup_timeout(180)):
        yield f"{LOOPBACK}:{port}"
