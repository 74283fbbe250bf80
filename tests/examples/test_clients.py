"""The producers and consumers of docs/guides/connect-a-trading-system.md, run as it says against a worker."""

import json
import subprocess
import sys

import pytest
from confluent_kafka import Producer

from marginstream.local_kafka import toolchain
from tests.examples.contract import ROOT, message_names
from tests.support.changes import collateral, order, order_end, snapshot, trade
from tests.support.markets import todays_market
from tests.support.waiting import wait_until

EXAMPLES = ROOT / "examples"
# These flags only shorten the start-up of the compiler and the JVM.
QUICK = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
FIX = """\
35=8|1=FIX|17=E1|150=F|48=N1|54=2|32=5|75=20250106|60=20250106-00:00:01.250|
35=8|1=FIX|17=E2|19=E1|150=G|48=N1|54=2|32=3|75=20250106|60=20250106-00:00:02|
35=8|1=FIX|17=E3|150=F|48=N2|54=2|32=1|75=20250106|60=20250106-00:00:03|
""".replace("|", "\x01")


@pytest.fixture
def java(monkeypatch):
    """The command that runs a source file with kafka-clients and Jackson."""
    modules = subprocess.run([toolchain.find_java(), "--list-modules"], capture_output=True, text=True, check=True)
    with monkeypatch.context() as patch:
        if "jdk.compiler" not in modules.stdout:
            patch.setenv("PATH", "")  # Then a whole JDK is fetched.
        program = toolchain.find_java()
    return [program, *QUICK, "-cp", toolchain.resolve_jars() / "*"]


@pytest.fixture
def market(tmp_path):
    """A worker refuses orders under a set that is out of date."""
    return todays_market(tmp_path / "set")


def python(name):
    return [sys.executable, EXAMPLES / "python" / name]


def last_lines(path):
    lines = path.read_text().split("\n")[:-1]
    return dict(line.split(" ", 1) for line in lines)


def test_each_consumer_reads_what_each_producer_caused(deployment, serve, java, tmp_path):
    arguments = (deployment.bootstrap, deployment.prefix)
    worker = serve(partitions=3)

    changes = [trade("T-1", "N1", n + 1, account=f"P{n}") for n in range(6)]
    changes += [snapshot(1, {"J1": 2}, account="口座|%", customer="C"), collateral(1, 1000, account="P0")]
    changes += [trade("T-1", "N1", 1, account="BAD"), trade("T-2", "N1", "one", account="BAD")]
    lines = subprocess.run([*python("from_fix.py"), "F"], input=FIX.encode(), capture_output=True, check=True).stdout
    lines += "".join(json.dumps(change, ensure_ascii=False) + "\n" for change in changes).encode()
    subprocess.run([*python("produce.py"), *arguments], input=lines * 2, check=True)
    sale = ("F", "J|%", "T-1", "2025-01-06T09:00:01+09:00", "N2", "-7", "134.25")
    subprocess.run([*java, EXAMPLES / "java" / "Produce.java", *arguments, *sale], check=True)
    deployment.until_result("J|%", requirement=700)
    wait_until(lambda: any(one.get("price") == 134.25 for one in deployment.read("position-changes")))
    wait_until(lambda: worker.metric("changes_total") >= 2 * (3 + len(changes)) + 1)
    assert worker.metric("forwarded_changes_total") == 0
    for topic in ("results", "rejects", "alerts", "parameter-files"):
        messages = wait_until(lambda topic=topic: deployment.read(topic))
        assert all(message_names(topic, json.loads(json.dumps(one, default=float))) for one in messages)

    # What a dying worker leaves, and behind it an amount that no float holds.
    writer = Producer({**deployment.config, "transactional.id": deployment.prefix + "dying"})
    writer.init_transactions(120)
    for key, end in ((b"aborted", writer.abort_transaction), (b"cents", writer.commit_transaction)):
        writer.begin_transaction()
        result = b'{"status":"complete","requirement":900719925474099.31,"currency":"USD"}'
        writer.produce(deployment.prefix + "results", result, key, partition=0)
        assert writer.flush(60) == 0
        end(120)
    writer.begin_transaction()
    writer.produce(deployment.prefix + "results", None, b"closed", partition=0)
    writer.commit_transaction(120)

    unknown = (
        "is not known: trade T-2 was rejected as invalid: send a valid trade with that id,"
        " or a new snapshot stamped 2025-01-06T00:00:10Z or later"
    )
    expected = {f"JSCC|F|P{n}||IDX": f"owes {1000 * (n + 1)} JPY" for n in range(6)} | {
        "JSCC|F|FIX||IDX": "owes 3100 JPY",
        "JSCC|F|口座%7C%25|C|JGB": "owes 140 JPY",
        "JSCC|F|J%7C%25||IDX": "owes 700 JPY",
        "JSCC|F|BAD||IDX": unknown,
        "JSCC|F|BAD||UNRESOLVED": unknown,
        "cents": "owes 900719925474099.31 USD",
        "closed": "has been removed",
    }
    utf8 = ("-Dfile.encoding=UTF-8", "-Dstdout.encoding=UTF-8")
    for command in (python("consume.py"), [*java, *utf8, EXAMPLES / "java" / "Consume.java"]):
        output = tmp_path / "output"
        with output.open("wb") as file, subprocess.Popen([*command, *arguments], stdout=file) as consumer:
            try:
                wait_until(
                    lambda c=consumer, o=output: c.poll() is not None or last_lines(o) == expected, output.read_text
                )
            finally:
                consumer.kill()
        assert last_lines(output) == expected


def test_the_java_gate_refuses_without_a_decision_and_withdraws_only_its_own_request(deployment, serve, java):
    worker = serve(partitions=2)
    deployment.send(collateral(1, 10_000), order("warm", "N1", 99), order("gone", "N1", 1), order_end("gone"))
    wait_until(lambda: len(deployment.read("decisions")) == 2)
    command = [*java, EXAMPLES / "java" / "Gate.java", deployment.bootstrap, deployment.prefix]

    def answers(timeout_ms, *orders):
        lines = "".join(json.dumps(one) + "\n" for one in orders)
        done = subprocess.run([*command, str(timeout_ms)], input=lines, stdout=subprocess.PIPE, text=True, check=True)
        return [line.split()[1] for line in done.stdout.splitlines()]

    live = order("O", "N1", 6)
    asked = live, order("P", "N1", 5), order("O", "N1", 1), order("gone", "N1", 1)
    assert answers(60_000, *asked) == ["accepted", "margin", "conflict", "ended"]
    worker.stop()
    assert answers(200, order("Q", "N1", 1), live, order("O", "N1", 8, revision=1)) == ["no_decision"] * 3
    worker = serve(partitions=2)
    deployment.send(order("probe", "N1", 99))
    assert deployment.until_last("decisions", id="probe")["reserved"] == 6000
    assert [one["accepted"] for one in deployment.read("decisions") if one.get("revision")] == [True]
