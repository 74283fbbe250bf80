"""`archive`, and `audit --archive`, on real Kafka. A lot of MAR owes 1,000,000 and gains 1,000 a point."""

import json
import shutil
import subprocess
import urllib.request
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import duckdb
import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, TopicPartition

from marginstream.local_kafka import free_port
from tests.cli.commands.test_audit_at import moment, owed
from tests.support.changes import close, order, snapshot, trade
from tests.support.commands import MARGINSTREAM
from tests.support.in_process import command
from tests.support.markets import todays_market
from tests.support.priced_market import RULES_FOR_WORKERS, entry, price_now, write_priced_market
from tests.support.threads import cluster_of
from tests.support.waiting import wait_until
from tests.support.workers import Deployment

NO_KAFKA = "marginstream.kafka.cluster.Cluster._running"


@pytest.fixture(autouse=True)
def _pytests_log(monkeypatch):
    monkeypatch.setattr("marginstream.cli.commands.archive.log_as_json", lambda level: None)


def query(folder, topic, columns, rest=""):
    return duckdb.sql(f"SELECT {columns} FROM '{folder}/*.{topic}/*/*.parquet' {rest}").fetchall()


def archived(folder, topic):
    columns = "kafka_partition, kafka_offset, epoch_ms(kafka_time), key, payload"
    return query(folder, topic, columns, "ORDER BY 1, 2")


def in_kafka(deployment, topic, partitions=1):
    settings = {"group.id": "none", "isolation.level": "read_committed", "enable.partition.eof": True}
    consumer, records, ended = Consumer(deployment.config | settings | {"fetch.wait.max.ms": 10}), [], set()
    consumer.assign([TopicPartition(deployment.prefix + topic, n, OFFSET_BEGINNING) for n in range(partitions)])
    while len(ended) < partitions:
        for one in consumer.consume(10_000, 0.01):
            if one.error() and one.error().code() == KafkaError._PARTITION_EOF:
                ended.add(one.partition())
            elif not one.error():
                records.append((one.partition(), one.offset(), one.timestamp()[1], one.key(), one.value()))
    consumer.close()
    return sorted(records)


def test_an_audit_needs_only_the_archive(deployment, start_worker, brokers, tmp_path, monkeypatch):
    worker, folder, days = start_worker().until_ready(), tmp_path / "archive", datetime.now(UTC).date()
    rules = f"{RULES_FOR_WORKERS}\nholidays = [{days}, {days + timedelta(1)}]\n[[house_rules.rule]]\nmultiplier = 1.5"
    deployment.publish(write_priced_market(tmp_path / "set", date=f"{days - timedelta(1):%Y%m%d}", house_rules=rules))
    cutoff = datetime.combine(days - timedelta(1), datetime.min.time(), UTC)
    deployment.send(snapshot(cutoff.isoformat(), [entry("MAR", 2, 50_500)], cash="3500000.25"))
    # A price that comes before its parameter set would add a reject.
    deployment.until_result(house_requirement=3_000_000)
    deployment.quote(price_now("MAR", 49_900))
    valuation = deployment.until_last("valuations", equity=Decimal("2300000.25"), owed=3_000_000)
    result, then = deployment.until_result(house_requirement=3_000_000), moment()
    deployment.close_day(close((cutoff + timedelta(hours=7)).isoformat(), (cutoff + timedelta(days=9)).isoformat()))
    call = deployment.until_last("calls", state="open")
    deployment.send(order("O", "MAR", 1), trade("T", "MAR", -1, moment(), price=49_900.00000000001))
    deployment.send(b"\xff not JSON", None, key=b"JSCC|F|B|")
    deployment.quote(price_now("MAR", 49_000))
    wait_until(lambda: len(deployment.read("rejects")) == 2)
    decision = deployment.until_last("decisions")
    worker.stop()
    brokers.delete("breaks")
    command("archive", folder, "--no-follow", *deployment.flags)

    for topic in ("position-changes", "results", "valuations", "calls", "decisions", "prices", "controls", "rejects"):
        assert archived(folder, topic) == in_kafka(deployment, topic)
    assert query(folder, "position-changes", "account, type, quantity, price, cash", "ORDER BY kafka_offset") == [
        ("A", "snapshot", None, None, Decimal("3500000.25")),
        ("A", "order", 1, None, None),
        ("A", "trade", -1, 49_900, None),
        *[("B", None, None, None, None)] * 2,
    ]
    assert query(folder, "results", "max(house_requirement), max(day)") == [(3_000_000, datetime.now(UTC).date())]

    brokers.delete_all()
    shutil.rmtree(tmp_path / "set")
    monkeypatch.delattr(NO_KAFKA)
    flags = "--archive", folder, "--topic-prefix", deployment.prefix, "--cache-dir", tmp_path / "empty"
    for message in (result, valuation, call, decision):
        (tmp_path / "message.json").write_text(json.dumps(message, default=float))
        assert "confirmed: the figures agree\n" in command("audit", tmp_path / "message.json", *flags).err
    flags = "audit", "--firm", "F", "--account", "A", *flags
    answer = json.loads(command(*flags, "--at", then, "--format", "json").out)
    assert (owed(answer), answer["excess"]) == (3_000_000, 2_300_000.25 - 3_000_000)
    assert "known only up to" in command(*flags, "--at", moment(), status=1).err
    assert "Check --topic-prefix; it has" in command(*flags, "--at", then, "--topic-prefix", "x.", status=1).err


def test_an_account_that_a_repartition_has_moved_is_not_rebuilt_as_flat(deployment, start_worker, tmp_path):
    """A lot of N1 owes 1,000."""

    def ask(source, at, status):
        names = "--firm", "F", "--account", "A", "--at", at, "--format", "json"
        return json.loads(command("audit", *names, "--archive", folder, *source.flags, status=status).out)

    def once_owing(source, amount):
        source.until_result(requirement=amount)
        return moment()

    worker, folder = start_worker().until_ready(), tmp_path / "archive"
    deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(snapshot(0, {"N1": 10}))
    before = once_owing(deployment, 10_000)
    worker.stop()
    with Deployment(deployment.bootstrap, deployment.prefix + "v2.", tmp_path) as new:
        command("repartition", *deployment.flags, "--to-prefix", new.prefix, "--to-partitions", 2, "--no-follow")
        worker = start_worker(cluster=cluster_of(new), partitions=2).until_ready()
        moved = once_owing(new, 10_000)
        new.send(trade("T", "N1", 1))
        traded = once_owing(new, 11_000)
        new.send(snapshot(moment(), {"N1": 12}))
        repaired = once_owing(new, 12_000)
        worker.stop()
        for source in (deployment, new):
            command("archive", folder, "--no-follow", *source.flags)
        assert (owed(ask(deployment, before, 0)), owed(ask(new, repaired, 0))) == (10_000, 12_000)
        for at, amount in ((moved, 10_000), (traded, 11_000)):
            answer = ask(new, at, 3)
            assert (answer["verdict"], answer["explanation"], answer["positions"]) == ("not_confirmed", None, None)
            assert (answer["results"][0]["requirement"], "repartition" in answer["reasons"][-1]) == (amount, True)


def test_no_record_is_lost_or_doubled_by_kills_or_by_a_second_archiver(deployment, brokers, tmp_path):
    brokers.create("position-changes", {"message.timestamp.type": "LogAppendTime"})
    brokers.enlarge("position-changes", 2)
    folder, sent = tmp_path / "archive", 0

    def start():
        port = free_port()
        flags = *deployment.flags, "--archive-seconds", "0.1", "--ops-port", str(port)
        process = subprocess.Popen([*MARGINSTREAM, "archive", folder, *flags], stderr=subprocess.DEVNULL)
        deployment.callback(lambda: (process.kill(), process.wait()))
        return process, port

    def written_by(port):
        nonlocal sent
        deployment.send(*(trade(str(sent + n), "MAR", 1, account=f"A{n % 7}") for n in range(50)))
        sent += 50
        with suppress(OSError):
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            return (
                "marginstream_archive_records_total{" in opener.open(f"http://127.0.0.1:{port}/metrics").read().decode()
            )

    brokers.leave_open("aborted", "position-changes", [(b"JSCC|F|X|", b"aborted")]).abort_transaction()
    for process, port in start(), start():
        wait_until(lambda port=port: written_by(port))
        written_by(port)
        process.kill()
    still_open = brokers.leave_open("open", "position-changes", [(b"JSCC|F|X|", b"late")])
    command("archive", folder, "--no-follow", *deployment.flags)
    assert len(archived(folder, "position-changes")) == sent
    still_open.commit_transaction()
    wait_until(lambda: len(in_kafka(deployment, "position-changes", 2)) == sent + 1)
    command("archive", folder, "--no-follow", *deployment.flags)
    assert archived(folder, "position-changes") == in_kafka(deployment, "position-changes", 2)


def test_what_kafka_has_dropped_is_reported_once(deployment, brokers, tmp_path, caplog):
    def archive(status):
        caplog.clear()
        command("archive", tmp_path / "archive", "--no-follow", *deployment.flags, status=status)
        return caplog.text

    assert "not archived" in archive(1)
    brokers.create("position-changes", {})
    deployment.send(b"a")
    archive(0)
    deployment.send(b"b", b"c", b"d")
    brokers.delete_before("position-changes", 3)
    assert "Kafka dropped offsets 1 to 2 of partition 0" in archive(3)
    archive(0)
    brokers.make_again("position-changes")
    deployment.send(b"e")
    assert "deleted and created again" in archive(3)
    brokers.enlarge("position-changes", 2)
    deployment.producer.list_topics(deployment.prefix + "position-changes", 60)
    deployment.send(b"f", partition=1)
    archive(0)
    assert sorted(query(tmp_path / "archive", "position-changes", "payload")) == [(b"a",), (b"d",), (b"e",), (b"f",)]
