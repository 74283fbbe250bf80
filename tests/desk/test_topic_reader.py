"""The desk on real Kafka, beside a real worker."""

import asyncio
import json
import logging
import signal
import time
from datetime import datetime
from itertools import islice

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from marginstream.desk.topic_reader import TopicReader
from marginstream.kafka import topics
from marginstream.kafka.cluster import Cluster
from marginstream.kafka.errors import FatalError
from marginstream.parameters import Loader
from marginstream.synthetic import write_var
from marginstream.synthetic.span.dataset import write_span
from marginstream.worker.parameter_feed import ParameterFeed
from tests.support.brokers import Brokers
from tests.support.changes import collateral, snapshot, trade
from tests.support.desks import DeskThread, start_desk
from tests.support.markets import todays_market
from tests.support.threads import logged
from tests.support.waiting import wait_until

AMOUNTS = ("silo", "currency", "status", "requirement", "var", "span", "assumed")


def amounts(result):
    return {field: result.get(field) for field in AMOUNTS}


def synthetic(folder, write):
    """Writes a synthetic market, and returns its parameters' folder, a snapshot's positions, and some orders."""
    write(folder, "small", 1)
    for file in (folder / "parameters").glob("*.spn"):
        file.unlink()
    with (folder / "changes.jsonl").open() as lines:
        trades = list(islice((one for one in map(json.loads, lines) if one.get("quantity")), 33))
    positions = [{"instrument": one["instrument"], "net": one["quantity"]} for one in trades[:30]]
    orders = [{"instrument": one["instrument"], "quantity": one["quantity"]} for one in trades[30:]]
    orders.append({"instrument": positions[0]["instrument"], "quantity": 7, "gross": "short"})
    return folder / "parameters", positions, orders


def notices(desk):
    return [notice["kind"] for notice in desk.ask("/v1/status")["as_of"]["notices"]]


def test_a_what_if_equals_the_result_that_the_trade_later_gets(deployment, start_worker, tmp_path, caplog):
    desk = DeskThread(deployment)
    start_worker(partitions=2).until_ready()
    cases = {"VAR": synthetic(tmp_path / "var", write_var), "SPAN": synthetic(tmp_path / "span", write_span)}
    versions = {house: deployment.publish(case[0], house=house) for house, case in cases.items()}
    desk.until_ready()
    for house, (_, positions, orders) in cases.items():
        name = {"house": house, "firm": "F", "account": house}
        deployment.send({"type": "snapshot", "time": "2025-01-06T00:00:00Z", "positions": positions, **name})

        def published(house=house, **fields):
            own = [result for (account, _), result in deployment.last_results().items() if account == house]
            return own if any(fields.items() <= result.items() for result in own) else None

        results = wait_until(lambda house=house: published(status="complete", parameters=versions[house]))
        for number, order in enumerate(orders):
            offset = max(result["offset"] for result in results)

            def what_if(question={**name, "trades": [order]}, offset=offset):  # noqa: B006
                answer = desk.ask("/v1/what-if", question)
                return answer if "as_of" in answer and answer["as_of"]["offsets"][0]["offset"] == offset else None

            answer = wait_until(what_if)
            assert [one["parameters"] for one in answer["as_of"]["versions"]] == [versions[house]]
            deployment.send(trade(f"T-{number}", **order, **name))
            results = wait_until(lambda number=number: published(change_id=f"T-{number}"))
            on_the_stream = {result["silo"]: amounts(result) for result in results if result["silo"] != "UNRESOLVED"}
            assert {silo["silo"]: amounts(silo) for silo in answer["what_if"]["after"]["silos"]} == on_the_stream
            assert answer["what_if"]["after"] != answer["what_if"]["before"]
            assert all(one[house.lower()] for one in on_the_stream.values())
    desk.stop()
    assert desk.error is None
    assert [record for record in caplog.records if record.levelno >= logging.ERROR and "desk" in record.name] == []


def test_a_late_desk_reads_it_all_and_says_when_it_or_the_worker_stops_keeping_up(deployment, start_worker, tmp_path):
    worker = start_worker(partitions=2).until_ready()
    deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(trade("T-1", "N1", 9), collateral(0, 10_000))
    deployment.send(b"not JSON", key=b"JSCC|F|B|")
    deployment.until_result(requirement=9000)
    wait_until(lambda: deployment.read("alerts") and deployment.read("rejects"))
    retention = ConfigEntry("delete.retention.ms", "6000", incremental_operation=AlterConfigOpType.SET)
    state = ConfigResource("topic", f"{deployment.prefix}state", incremental_configs=[retention])
    deployment.admin.incremental_alter_configs([state])[state].result()

    desk = start_desk(deployment, "--stale-seconds", 2).until_ready()

    def ask(path, field):
        """A desk that a busy machine has held up starts again."""
        return wait_until(lambda: (answer := desk.ask(path)).get("as_of") and answer)[field]

    assert [(one["standing"], one["headroom"]) for one in ask("/v1/accounts?search=A", "accounts")] == [
        ("warning", 1000)
    ]
    assert [one["direction"] for one in ask("/v1/alerts", "alerts")] == ["up"]
    assert [one["excerpt"] for one in ask("/v1/rejects", "rejects")] == ["not JSON"]
    order = {"firm": "F", "account": "A", "order": {"instrument": "N1", "quantity": -1}}
    wait_until(lambda: desk.ask("/v1/pre-trade", order).get("pre_trade", {}).get("fits"))

    def restarts():
        return sum("delete.retention.ms" in line.get("error", "") for line in desk.logs())

    before = restarts()
    desk.process.send_signal(signal.SIGSTOP)
    deployment.send(trade("T-2", "N1", -4))
    deployment.until_result(requirement=5000)
    worker.stop()
    deployment.send(trade("T-3", "N1", 50))
    time.sleep(6)  # The desk must fall further behind than delete.retention.ms.
    desk.process.send_signal(signal.SIGCONT)
    wait_until(lambda: restarts() > before)
    wait_until(lambda: notices(desk) == ["worker_behind", "worker_silent"])
    assert [one["requirement"] for one in ask("/v1/accounts?search=A", "accounts")] == [5000]
    assert not desk.ask("/v1/pre-trade", order).get("pre_trade", {}).get("fits")
    assert desk.stop() == 0


def test_it_sees_changes_behind_an_open_transaction_and_a_rejected_parameter_event(
    deployment, start_worker, bootstrap, tmp_path
):
    desk = DeskThread(deployment, stale_after_s=2)
    start_worker(partitions=2).until_ready()
    deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(requirement=1000)
    producer = Producer({"bootstrap.servers": bootstrap, "transactional.id": f"{deployment.prefix}other"})
    producer.init_transactions()

    def begin(topic, message):
        producer.begin_transaction()
        producer.produce(deployment.prefix + topic, json.dumps(message), partition=0)
        producer.flush()

    for number, end in enumerate((producer.abort_transaction, producer.commit_transaction)):
        wait_until(lambda: desk.until_ready() and notices(desk) == [])
        begin("position-changes", trade(f"O-{number}", "N1", 1))
        deployment.send(trade(f"B-{number}", "N1", 1))
        wait_until(lambda: notices(desk) == ["worker_behind"])
        end()
    wait_until(lambda: notices(desk) == [])

    begin("parameter-files", {"house": "JSCC"})
    producer.commit_transaction()
    wait_until(lambda: notices(desk) == ["parameters_waiting"])
    desk.stop()
    restarted = DeskThread(deployment).until_ready()
    wait_until(lambda: notices(restarted) == ["parameters_overdue"])
    deployment.publish(tmp_path / "set")
    wait_until(lambda: notices(restarted) == [])


def test_a_lost_change_outlasts_restarts_and_an_idle_workers_stop_is_seen(deployment, start_worker, tmp_path):
    worker = start_worker(partitions=2).until_ready()
    deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(*(trade("T-1", "N1", 1, account=name) for name in "ABCD"))
    deployment.send(b"not JSON", partition=1)
    (reject,) = wait_until(lambda: deployment.read("rejects"))
    results = [deployment.until_result(name, requirement=1000) for name in "ABCD"]
    assert {result["partition"] for result in results} == {0, 1}
    worker.stop()

    desk = DeskThread(deployment, stale_after_s=2).until_ready()
    assert notices(desk) == ["worker_silent", "change_lost"]
    worker = deployment.start_worker().until_ready()
    arrival_s = datetime.fromisoformat(reject["arrival"]).timestamp()
    assert worker.metric("lost_change_timestamp_seconds") == arrival_s
    assert worker.metric("snapshots_from_timestamp_seconds") == 0
    wait_until(lambda: notices(desk) == ["change_lost"])
    assert desk.ask("/v1/accounts")["counts"]["unknown"] == 4

    deployment.send(*(snapshot(reject["arrival"], {"N1": 2}, account=name) for name in "ABCD"))
    wait_until(lambda: notices(desk) == [])
    assert [worker.metric("snapshots_from_timestamp_seconds", partition=one) for one in "01"] == [arrival_s] * 2
    worker.kill()
    wait_until(lambda: notices(desk) == ["worker_silent"])


def test_a_settled_lost_change_does_not_return_with_a_partitions_first_account(deployment, start_worker, tmp_path):
    worker = start_worker(partitions=2).until_ready()
    desk = DeskThread(deployment)
    deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(snapshot(0, {"N1": 1}))
    deployment.until_result(requirement=1000)
    deployment.send(b'{"x":1}', partition=0)
    (reject,) = wait_until(lambda: deployment.read("rejects"))
    wait_until(lambda: desk.until_ready() and notices(desk) == ["change_lost"])
    deployment.send(snapshot(reject["arrival"], {"N1": 2}))
    wait_until(lambda: notices(desk) == [])

    deployment.send(*(trade("T-1", "N1", 1, account=name) for name in "BCD"))
    assert {deployment.until_result(name)["partition"] for name in "ABCD"} == {0, 1}
    wait_until(lambda: [one["status"] for one in desk.ask("/v1/accounts")["accounts"]] == ["complete"] * 4)
    wait_until(lambda: notices(desk) == [])
    arrival_s = datetime.fromisoformat(reject["arrival"]).timestamp()
    assert sorted(worker.metric("empty_until_timestamp_seconds", partition=one) > arrival_s for one in "01") == [0, 1]


def test_an_input_that_is_made_again_or_gone_is_not_live(deployment, start_worker):
    desk, worker = DeskThread(deployment, stale_after_s=2), start_worker().until_ready()
    deployment.send(trade("T-1", "N1", 1))
    deployment.until_result(silo="UNRESOLVED")
    wait_until(lambda: desk.until_ready() and notices(desk) == [])
    Brokers(deployment).make_again("position-changes")
    worker.until_fatal_error()
    wait_until(lambda: notices(desk) == ["worker_silent"])
    Brokers(deployment).delete("position-changes")
    wait_until(lambda: "position-changes does not exist" in desk.get("/readyz")[1])
    assert not desk.ask("/v1/status")["as_of"]["current"]


async def test_a_fatal_error_of_the_parameter_feed_is_not_wrapped_in_a_group(monkeypatch):
    async def fail(_):
        raise FatalError("made again")

    monkeypatch.setattr(ParameterFeed, "run", fail)
    monkeypatch.setattr(TopicReader, "_wait_for_topics", lambda *_, **__: asyncio.sleep(0))
    monkeypatch.setattr(TopicReader, "_build_view", lambda *_: asyncio.Event().wait())
    with pytest.raises(FatalError, match="made again"):
        await TopicReader(Cluster("unused", "margin."), Loader([], None, 0, 1), 5).run()


async def test_it_starts_again_on_new_results_and_stops_on_new_parameter_files(deployment, caplog):
    cluster, brokers = Cluster(deployment.bootstrap, deployment.prefix), Brokers(deployment)
    await topics.prepare(cluster, create=True, partitions=1)
    reader = TopicReader(cluster, Loader([], None, 0, 1), 5)
    running = asyncio.create_task(reader.run())

    def until(condition):
        return asyncio.to_thread(wait_until, condition)

    # The topics are empty, so no offset gives a new one away.
    await until(lambda: reader.view.waiting_for is None)
    brokers.make_again("results")
    await until(lambda: any("results has been deleted" in one.error for one in logged(caplog, "the desk starts again")))
    await until(lambda: reader.view.waiting_for is None)
    brokers.make_again("parameter-files")
    with pytest.raises(FatalError, match="parameter-files has been deleted"):
        await asyncio.wait_for(running, 120)
