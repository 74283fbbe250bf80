"""Kafka nodes on loopback. Workers reach them through the relay; the load and the auditor go straight there."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from unittest import mock

from marginstream.local_kafka import Broker, free_port
from tests.chaos.relay import LOOPBACK, Relay

# Several JVMs that start again and again would spend the machine on their optimising compilers.
QUICK_JAVA = {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1"}


class Brokers(ExitStack):
    def __init__(self, folder, count):
        super().__init__()
        self.relay = self.enter_context(Relay())
        ids = range(1, count + 1)
        controllers = {node: f"{LOOPBACK}:{free_port()}" for node in ids}
        self.nodes, relayed = {}, []
        for node in ids:
            port, behind_relay = free_port(), free_port()
            relayed.append(self.relay.open(behind_relay))
            direct = f"PLAINTEXT://{LOOPBACK}:{port}"
            settings = {
                "node.id": node,
                "controller.quorum.voters": ",".join(f"{n}@{address}" for n, address in controllers.items()),
                "listeners": f"{direct},RELAYED://{LOOPBACK}:{behind_relay},CONTROLLER://{controllers[node]}",
                "advertised.listeners": f"{direct},RELAYED://{relayed[-1]}",
                "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,RELAYED:PLAINTEXT,CONTROLLER:PLAINTEXT",
                "offsets.topic.replication.factor": count,
                "transaction.state.log.replication.factor": count,
                "transaction.state.log.min.isr": max(1, count - 1),
                "transaction.state.log.num.partitions": count,
                "leader.imbalance.check.interval.seconds": 30,
            }
            self.nodes[node] = Broker(folder / f"broker-{node}", port, settings)
            self.callback(self.nodes[node].kill)
        self.direct = ",".join(node.address for node in self.nodes.values())
        self.relayed = ",".join(relayed)

    def start(self, *ids):
        nodes = [self.nodes[node] for node in ids or self.nodes]
        with mock.patch.dict(os.environ, QUICK_JAVA), ThreadPoolExecutor() as pool:
            list(pool.map(Broker.launch, nodes))
        for node in nodes:
            node.wait_until_ready()
