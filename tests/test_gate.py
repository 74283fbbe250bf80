"""The asyncio client, on real Kafka with a real worker. A lot of N1 takes 1,000, and account A has 10,000."""

import asyncio
import json
from datetime import datetime
from itertools import count

import pytest
from confluent_kafka import Producer
from msgspec.structs import replace

from marginstream import Gate, InputError, Order
from tests.support.changes import OPENING, collateral, stamp
from tests.support.markets import todays_market
from tests.support.waiting import wait_until

_probes = count()


def order(order_id, quantity, **fields):
    return Order(
        **{"id": order_id, "time": OPENING, "firm": "F", "account": "A", "instrument": "N1", "quantity": quantity}
        | fields
    )


async def reserved(gate):
    """An order that is refused reports what the others have reserved."""
    answer = await gate.check(order(f"probe {next(_probes)}", 10**6))
    assert answer.reason == "margin"
    return answer.decision.reserved


async def until(condition):
    return await asyncio.to_thread(wait_until, condition)


def sent(deployment, order_id):
    return [one for one in deployment.read("position-changes") if one.get("id") == order_id]


@pytest.fixture
def market(tmp_path):
    """A worker refuses orders under a set that is out of date."""
    return todays_market(tmp_path / "set")


@pytest.fixture
def worker(deployment, serve):
    worker = serve(partitions=2)
    deployment.send(collateral(0, 10_000))
    return worker


@pytest.fixture
def new_gate(deployment):
    return lambda timeout=60: Gate(bootstrap=deployment.bootstrap, topic_prefix=deployment.prefix, timeout=timeout)


async def test_the_life_of_an_order(deployment, worker, new_gate):
    sale, amended = order("O", -5), order("O", -3, revision=2)
    async with new_gate() as gate:
        answer = await gate.check(sale)
        assert (bool(answer), answer.accepted, answer.reason, answer.decision.available) == (True, True, None, 5000)
        refused = await gate.check(order("P", -6))
        assert (bool(refused), refused.accepted, refused.reason) == (False, False, "margin")

        larger = await gate.check(order("O", -8, revision=1))
        assert await reserved(gate) == 8000
        await gate.withdraw(larger)
        assert await gate.check(amended)
        assert await reserved(gate) == 5000
        await gate.placed(amended)
        assert await reserved(gate) == 3000

        with pytest.raises(InputError, match="quantity: must have the sign"):
            await gate.fill(amended, "T", 2, time=OPENING)
        await gate.fill(amended, "T", -2, time=OPENING, price=50_000.5, fee=275)
        assert await reserved(gate) == 1000
        await gate.end(amended, filled=-2)
        assert await reserved(gate) == 0
        again = await gate.check(sale)
        assert (bool(again), again.reason, again.decision.accepted) == (False, "ended", True)

        bad = [order("X", 1.5), order("X", 1, firm=" "), order("X", 1, placed=True), order("X", 1, instrument=gate), {}]
        bad.append(order("X", 1, time=datetime.fromisoformat("2025-01-06")))
        assert {(await gate.check(one)).reason for one in bad} == {"invalid"}
    assert (await gate.check(order("X", 1))).reason == "no_decision"
    deployment.until_result(requirement=2000)
    assert (sent(deployment, "X"), deployment.read("rejects")) == ([], [])


async def test_checks_at_once_by_two_senders_each_get_their_own_decision(deployment, worker, new_gate):
    accounts = ["A", *(f"Ｂ|{number}" for number in range(9))]
    deployment.send(*(collateral(0, 10_000, account=name.replace("Ｂ", "B")) for name in accounts))
    orders = [order(f"O{number}", 1, account=name) for number in range(50) for name in accounts]
    async with new_gate() as one, new_gate() as other:
        # The other sender uses each id for an order that is too large to be accepted.
        pairs = [asyncio.gather(one.check(each), other.check(replace(each, quantity=11))) for each in orders[::2]]
        pairs += [asyncio.gather(other.check(each), one.check(replace(each, quantity=11))) for each in orders[1::2]]
        answers = await asyncio.gather(*pairs)
    assert {large.reason for _, large in answers} == {"margin", "conflict"}
    assert all((small.reason == "conflict") != (large.reason == "conflict") for small, large in answers)
    for name in {small.decision.account for small, _ in answers}:
        considered = [small for small, _ in answers if small.decision.account == name and small.reason != "conflict"]
        assert sum(map(bool, considered)) == min(10, len(considered))
    assert worker.metric("forwarded_changes_total") == 0


async def test_checks_that_get_no_decision_leave_only_what_was_live(deployment, worker, serve, new_gate):
    live = order("live", 2)
    async with new_gate() as gate:
        assert await gate.check(live)
        worker.stop()
        async with new_gate(timeout=0.3) as hasty:
            asked = order("new", 1), live, replace(live, quantity=5), replace(live, quantity=4, revision=1)
            for answer in await asyncio.gather(*map(hasty.check, asked)):
                assert (bool(answer), answer.reason, answer.decision) == (False, "no_decision", None)

        cancelled = asyncio.create_task(gate.check(order("cancelled", 1)))
        await until(lambda: sent(deployment, "cancelled"))
        cancelled.cancel()
        await asyncio.wait([cancelled])
        assert cancelled.cancelled()
        await until(lambda: len(sent(deployment, "cancelled")) == 2)

        serve(partitions=2)
        assert await reserved(gate) == 2000
        assert (await gate.check(order("new", 1))).reason == "ended"
        assert await gate.check(live)
    await until(lambda: any(one["id"].startswith("probe") for one in deployment.read("decisions")))
    late = [(one["id"], one["revision"]) for one in deployment.read("decisions") if one["accepted"]]
    assert {("new", 0), ("live", 1), ("cancelled", 0)} <= set(late)


async def test_the_decision_of_an_aborted_transaction_is_not_seen(deployment, worker, new_gate):
    async with new_gate() as gate:
        assert await gate.check(order("first", 1))
        (decision,) = await until(lambda: deployment.read("decisions"))
        worker.stop()
        checking = asyncio.create_task(gate.check(order("O", 1)))
        (request,) = await until(lambda: sent(deployment, "O"))
        decision |= {"id": "O", "request_id": request["request_id"], "time": stamp(0)}

        def write():
            writer = Producer({**deployment.config, "transactional.id": deployment.prefix + "dying"})
            writer.init_transactions(120)
            refusal = decision | {"accepted": False, "reason": "blocked"}
            for message, end in ((decision, writer.abort_transaction), (refusal, writer.commit_transaction)):
                writer.begin_transaction()
                for payload in (json.dumps(message)[:-1], json.dumps(message)):
                    writer.produce(deployment.prefix + "decisions", payload, partition=0)
                assert writer.flush(60) == 0
                end(120)

        await asyncio.to_thread(write)
        assert (await checking).reason == "blocked"


async def test_an_order_that_kafka_will_not_take_is_refused_and_the_gate_recovers(
    deployment, worker, brokers, new_gate
):
    async with new_gate() as gate:
        brokers.alter("position-changes", {"max.message.bytes": "1"})
        # The broker takes a moment to apply the setting.
        while (answer := await gate.check(order(f"O{next(_probes)}", 99))).reason == "margin":
            pass
        assert answer.reason == "no_decision"
        with pytest.raises(ConnectionError):
            await gate.placed(order("P", 1))
        brokers.alter("position-changes", {"max.message.bytes": "10000000"})
        await until(lambda: any("withdraws" in one for one in deployment.read("position-changes")))
        assert await reserved(gate) == 0


async def test_a_gate_does_not_open_without_the_topics(new_gate):
    with pytest.raises(ConnectionError, match="position-changes does not exist"):
        await new_gate().__aenter__()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"timeout": 0}, "timeout: must be"),
        ({"topic_prefix": "a b"}, "--topic-prefix: use letters"),
        ({"security_protocol": "tls"}, "--security-protocol: must be one of"),
        ({"sasl_username": "me"}, "PLAINTEXT would not use the credentials"),
        ({"security_protocol": "ssl", "tls_ca_file": "no-such.pem"}, "no-such.pem: is not a file"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        Gate(**settings)
