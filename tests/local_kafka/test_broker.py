"""`marginstream broker`, as its user runs it."""

import asyncio
import re
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest
from aiokafka.conn import create_conn
from aiokafka.errors import ProducerFenced

from marginstream.kafka.batch_sender import BatchSender
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.publisher import ensure_topic
from tests.support.commands import MARGINSTREAM, run
from tests.support.in_process import command

FETCH = 1


@contextmanager
def broker(*arguments, stop):
    """Its address. It must end cleanly at the signal, and take Kafka with it."""
    with subprocess.Popen(
        [*MARGINSTREAM, "broker", *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            ready = re.fullmatch(r"ready (127\.0\.0\.1:(\d+))\n", process.stdout.readline())
            assert ready
            yield ready[1]
        finally:
            process.send_signal(stop)
        assert (process.wait(60), process.stdout.read()) == (0, "")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(ready[2])))


async def commit_and_fence(cluster):
    connection = await create_conn(*cluster.bootstrap.split(":"))
    # Kafka 4 is the first without the early versions of Fetch.
    assert connection._versions[FETCH][0] >= 4
    connection.close()
    await ensure_topic(cluster, cluster.results)
    async with cluster.producer("one") as old:
        await old.begin_transaction()
        await old.send_and_wait(cluster.results, b"fenced", b"key", 0)
        async with cluster.producer("one") as new:
            sender = BatchSender(new)
            sender.add(cluster.results, 0, [(b"key", b"committed")])
            await sender.commit()
        with pytest.raises(ProducerFenced):
            await old.commit_transaction()


def test_it_is_kafka_4_with_transactions_and_keeps_its_data(tmp_path):
    data = tmp_path / "my データ"
    with broker("--port", 0, "--data", data, stop=signal.SIGTERM) as address:
        asyncio.run(commit_and_fence(Cluster(address, "margin.")))
        assert "is in use by another broker" in run("broker", "--port", 0, "--data", data, status=1).stderr
    with broker("--port", 0, "--data", data, stop=signal.SIGHUP) as address:
        assert command("tail", "--no-follow", "--bootstrap", address).out == "committed\n"


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = run("broker", "--port", port, status=1)
    assert done.stdout == ""
    assert f"cannot listen on 127.0.0.1:{port}" in done.stderr
    assert "Choose another port" in done.stderr
