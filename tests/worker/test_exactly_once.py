"""Workers die and join under load. Every trade is one lot, so a result says how many it has counted."""

import itertools
import threading
from collections import Counter, defaultdict

from tests.support.changes import trade
from tests.support.markets import write_market
from tests.support.waiting import wait_until

ACCOUNTS = 200


def test_a_kill_and_a_second_worker_lose_nothing_and_double_nothing(deployment, tmp_path):
    def start_process():
        # The group gives a killed worker's partitions to another only after this timeout.
        return deployment.start_worker("--session-timeout-seconds", 3, partitions=4)

    first = start_process().until_ready()
    deployment.publish(write_market(tmp_path / "set"))
    wait_until(lambda: first.metric("parameters_info"))
    enough, sent = threading.Event(), Counter()

    def load():
        numbers = itertools.count()
        while not enough.wait(0.01) and sent.total() < 500_000:
            trades = [trade(f"T{n}", "N2", 1, account=f"A{n % ACCOUNTS}") for n in itertools.islice(numbers, 30)]
            deployment.send(*trades)
            sent.update(one["account"] for one in trades)

    def working(worker):
        before = worker.metric("changes_total")
        wait_until(lambda: worker.metric("changes_total") > before + 500)

    feeder = threading.Thread(target=load)
    feeder.start()
    try:
        working(first)
        first.kill()
        second = start_process().until_ready()
        working(second)
        third = start_process()
        wait_until(lambda: len(second.partitions()) == len(third.partitions()) == 2)
        working(third)
        second.kill()
        wait_until(lambda: len(third.partitions()) == 4)
        working(third)
    finally:
        enough.set()
        feeder.join()

    wanted = {account: 100 * count for account, count in sent.items()}
    wait_until(lambda: {a: r["requirement"] for (a, _), r in deployment.last_results().items()} == wanted)
    wait_until(lambda: len(deployment.read("position-changes")) == sent.total())
    inputs, lots, lots_at = deployment.reader("position-changes"), Counter(), {}
    for record, change in zip(inputs.records, inputs.messages, strict=True):
        lots[change["account"]] += 1
        lots_at[record.partition(), record.offset()] = lots[change["account"]]
    offsets = defaultdict(list)
    for result in deployment.read("results"):
        assert result["requirement"] == 100 * lots_at[result["partition"], result["offset"]]
        offsets[result["account"]].append(result["offset"])
    assert all(seen == sorted(set(seen)) for seen in offsets.values())
    assert deployment.read("rejects") == []
