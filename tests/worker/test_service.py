"""One worker on real Kafka, as its users see it."""

import asyncio
import base64
import json
from pathlib import Path

import jsonschema
from aiokafka import AIOKafkaProducer
from confluent_kafka import Producer

from tests.support.changes import key_of, snapshot, trade
from tests.support.markets import FUTURES, Future, write_market
from tests.support.waiting import wait_until

SCHEMAS = Path(__file__).parents[2] / "schemas"


def conforms(messages, name):
    validator = jsonschema.Draft202012Validator(json.loads((SCHEMAS / f"{name}.schema.json").read_text()))
    return messages and all(validator.is_valid(message) for message in messages)


def test_a_trade_gives_a_result_that_names_its_place_and_parameters(deployment, tmp_path):
    worker = deployment.start_worker(partitions=3).until_ready()
    version = deployment.publish(write_market(tmp_path / "set"))
    wait_until(lambda: worker.metric("parameters_info", version=version, business_date="2026-06-01"))
    deployment.send(trade("T-1", "N1", -3, account="A|%"))
    result = deployment.until_result("A|%", status="complete")
    assert result.pop("time").endswith("Z")
    wait_until(lambda: deployment.read("position-changes"))
    (change,) = deployment.reader("position-changes").records
    assert result == {
        "house": "JSCC", "firm": "F", "account": "A|%", "customer": "", "silo": "IDX", "currency": "JPY",
        "status": "complete", "requirement": 3000,
        "var": {"margin": 3000, "add_on": 0, "sam": 0, "signed_margin": 3000, "net_option_value": 0, "risk": 3000},
        "parameters": version, "parameters_offset": 0, "business_date": "2026-06-01",
        "cause": "trade", "change_id": "T-1", "partition": change.partition(), "offset": 0,
    }  # fmt: skip
    record = deployment.reader("results").records[-1]
    assert (record.key(), record.partition()) == (b"JSCC|F|A%7C%25||IDX", change.partition())

    wait_until(lambda: worker.metric("changes_total") == 1)
    assert worker.metric("accounts") == worker.metric("change_latency_seconds_count") == 1
    assert worker.metric("results_total", status="complete") >= 1
    assert not any("A|%" in sample.labels.values() for sample in worker.samples())
    assert worker.get("/healthz")[0] == 200
    assert worker.stop() == 0
    assert [
        line["message"] for line in worker.logs() if line["level"] != "info" and "marginstream" in line["logger"]
    ] == []
    assert worker.logs()[-1]["message"] == "stopped"


def test_parameters_arrive_late_change_fail_and_roll_back(deployment, start_worker, tmp_path):
    worker = start_worker(partitions=2).until_ready()
    deployment.send(trade("T-1", "N1", 2), trade("T-2", "J1", 1))
    deployment.until_result(silo="UNRESOLVED", requirement=None, unpriced=["N1", "J1"], parameters=None)
    assert worker.metric("unpriced_positions") == 2

    first = deployment.publish(write_market(tmp_path / "first"))
    deployment.until_result(requirement=2000, status="complete", cause="parameters", parameters=first)
    deployment.until_result(silo="UNRESOLVED", requirement=0, status="complete")
    second = deployment.publish(write_market(tmp_path / "second", {**FUTURES, "N1": Future(1500)}))
    deployment.until_result(requirement=3000, parameters=second, parameters_offset=1)

    cut = write_market(tmp_path / "cut")
    bpf = next(cut.glob("BPF*"))
    bpf.write_bytes(bpf.read_bytes()[:-3])
    deployment.publish(cut)
    deployment.send(b"{", topic="parameter-files")
    rejects = wait_until(lambda: len(deployment.read("rejects")) == 2 and deployment.read("rejects"))
    assert {(reject["offset"], reject["reason"]) for reject in rejects} == {(2, "parameters"), (3, "malformed")}
    assert any(f"{bpf.name}, line 13" in reject["detail"] for reject in rejects)
    assert worker.metric("parameters_behind") == 1

    # A restart neither sends those rejects again nor margins again.
    published = len(deployment.read("results"))
    worker.stop()
    start_worker(partitions=2).until_ready()
    deployment.send(trade("T-3", "N1", 1))
    deployment.until_result(requirement=4500, parameters=second)
    assert len(deployment.read("results")) == published + 1

    deployment.publish(tmp_path / "first")
    deployment.until_result(requirement=3000, parameters=first, parameters_offset=4)
    assert len(deployment.read("rejects")) == 2
    assert conforms(deployment.read("results"), "margin-result")


def test_rejects_mark_their_account_and_never_block_the_partition(deployment, serve):
    worker = serve()
    poison = b"\xff" * 8_000_001
    deployment.send(trade("T-1", "N1", 1), trade("T-1", "N1", 2), trade("T-2", "N1", 1.5), b"", poison)
    deployment.send(trade("T-3", "N1", 1, time="2999-01-01T00:00:00Z"), trade("T-4", "N1", 4))
    deployment.until_result(requirement=5000, status="incomplete")
    rejects = wait_until(lambda: len(deployment.read("rejects")) == 5 and deployment.read("rejects"))
    assert [(reject["offset"], reject["reason"]) for reject in rejects] == [
        (1, "conflict"), (2, "invalid"), (3, "malformed"), (4, "too_large"), (5, "invalid"),
    ]  # fmt: skip
    assert base64.b64decode(rejects[3]["payload"]) == poison[: 64 * 1024]
    assert conforms(rejects, "reject")
    wait_until(lambda: worker.metric("rejects_total", reason="invalid") == 2)


def test_one_account_from_two_client_libraries_is_one_portfolio(deployment, serve):
    worker = serve(partitions=4)
    topic, accounts = deployment.prefix + "position-changes", [f"A{number}" for number in range(20)]
    by_crc32 = Producer(deployment.config)
    for account in accounts:
        change = trade("librdkafka", "N1", 5, account=account)
        by_crc32.produce(topic, json.dumps(change), key_of(change))
    assert by_crc32.flush(60) == 0

    async def by_murmur2():
        async with AIOKafkaProducer(bootstrap_servers=deployment.bootstrap) as producer:
            for account in accounts:
                change = trade("aiokafka", "N1", -2, account=account)
                await producer.send_and_wait(topic, json.dumps(change).encode(), key_of(change))

    asyncio.run(by_murmur2())
    deployment.send(snapshot(5, {"N2": 1}, account="A0"), key=b"some other key")
    for account in accounts:
        deployment.until_result(account, requirement=3100 if account == "A0" else 3000)
    assert len({(result["account"], result["partition"]) for result in deployment.read("results")}) == len(accounts)
    wait_until(lambda: worker.metric("forwarded_changes_total") > 0 and worker.metric("accounts") == len(accounts))
