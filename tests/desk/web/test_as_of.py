"""When the desk may call its figures current: only with a worker serving, and under parameters that are up to date."""

import csv
from datetime import datetime, timedelta

from marginstream.messages import AccountId
from tests.support.books import load
from tests.support.changes import collateral, snapshot, trade
from tests.support.markets import FUTURES, Future


async def judged(client):
    """Whether the list is current, its notices, and whether one more lot fits account A."""
    as_of = (await client.ask("accounts"))["as_of"]
    return as_of["current"], [notice["text"] for notice in as_of["notices"]], (await client.pre_trade("N1", 1))["fits"]


async def exported(client):
    async with client.session.get("/v1/accounts.csv") as response:
        rows = csv.DictReader((await response.read()).decode("utf-8-sig").splitlines())
    return [(row["account"], row["requirement"], row["parameters"]) for row in rows]


async def test_a_stopped_worker_shows_though_no_change_is_waiting(bench, client):
    bench.send(snapshot(0, {"N1": 2}), collateral(0, 10_000))
    bench.clock += 6
    bench.hear_from_kafka(heartbeat=False)
    assert await judged(client) == (True, [], True)
    bench.clock += 2
    bench.hear_from_kafka(heartbeat=False)
    assert await judged(client) == (False, ["no worker has served partition 0 for 8 s"], False)
    bench.hear_from_kafka()
    assert await judged(client) == (True, [], True)


async def test_a_restarted_desk_takes_no_old_record_for_a_sign_of_life(bench, client):
    bench.send(snapshot(0, {"N1": 2}), collateral(0, 10_000))
    bench.restart_desk(heartbeat=False)
    assert "listening for the workers" in (await client.ask("accounts", status=503))["error"]
    bench.clock += 4.5
    bench.hear_from_kafka(heartbeat=False)
    assert await judged(client) == (False, ["no worker has served partition 0 since the desk started"], False)


async def test_a_restarted_desk_shows_a_backlog_at_once(bench, client):
    bench.send(snapshot(0, {"N1": 2}), collateral(0, 10_000))
    bench.restart_desk(unprocessed=1)
    waiting = "changes have waited since before the desk started for a worker, on partition 0"
    assert await judged(client) == (False, [waiting], False)
    bench.send(snapshot(1, {"N1": 3}))
    assert await judged(client) == (True, [], True)


async def test_figures_of_an_earlier_version_are_labelled_so_and_are_not_current(bench, client, version, tmp_path):
    bench.send(snapshot(0, {"N1": 6}), collateral(0, 10_000), snapshot(0, {"J1": 1}, account="B"))
    bench.send(snapshot(1, {}, account="B"))
    doubled = load(tmp_path, {**FUTURES, "N1": Future(2000)})._replace(offset=1)
    old_figures = (False, [f"some results of JSCC are still those of the version before {doubled.name}"], False)
    bench.view.use({"JSCC": doubled})
    assert await judged(client) == old_figures
    assert await exported(client) == [("A", "6000", version.name), ("B", "0", version.name)]

    # The state says that re-margining is done before the desk has read its results.
    bench.book.use("JSCC", doubled)
    state, results = bench.commit()
    bench.deliver(state=state)
    assert await judged(client) == old_figures
    bench.deliver(results=results)
    bench.hear_from_kafka()
    assert await judged(client) == (True, [], False)
    assert await exported(client) == [("A", "12000", doubled.name), ("B", "0", version.name)]


async def test_parameters_go_out_of_date_when_the_next_business_days_are_due(bench, client, tmp_path):
    bench.send(snapshot(0, {"N1": 2}), collateral(0, 10_000))
    bench.now = datetime.fromisoformat("2026-06-02T18:59+09:00")
    assert await judged(client) == (True, [], True)
    bench.now = datetime.fromisoformat("2026-06-02T19:01+09:00")
    late = "the parameters of JSCC are those of 2026-06-01, and newer ones were due by 2026-06-02 19:00+09:00"
    assert await judged(client) == (False, [late], False)
    closing = await client.pre_trade("N1", -1)
    assert (closing["fits"], closing["reduces_risk"]) == (True, True)
    assert (await client.pre_trade("N1", 1))["reason_code"] == "stale"
    bench.use(bench.versions["JSCC"])
    assert await judged(client) == (False, [late], False)
    bench.use(load(tmp_path, FUTURES, date="20260602"))
    assert await judged(client) == (True, [], True)


async def test_a_house_without_positions_does_not_make_the_desk_late(bench, client, version, tmp_path):
    bench.use(version, house="JSSC")
    bench.use(load(tmp_path, FUTURES, date="20260602"), snapshot(0, {"N1": 2}), collateral(0, 10_000))
    bench.now = datetime.fromisoformat("2026-06-02T19:01+09:00")
    bench.view.use(bench.versions, waiting_since={"JSSC": -3600})
    assert await judged(client) == (True, [], True)
    assert not bench.view.as_of(from_positions=True, house="JSSC").current

    bench.send({**snapshot(0, {"N1": 2}), "house": "JSSC"})
    assert [notice.kind for notice in bench.view.as_of().notices] == ["parameters_overdue", "parameters_late"]
    bench.send({**snapshot(1, {}), "house": "JSSC"})
    assert await judged(client) == (True, [], True)


LOST = (
    "the change at offset {} of partition 0 was rejected and named no account. Each account may be missing it until it "
    "has a snapshot stamped 2026-06-01T08:00:00Z or later. Accounts that have none: {}"
).format


async def test_a_lost_change_puts_each_account_in_doubt_until_its_next_snapshot(bench, client):
    def snapshot_of(account, seconds):
        return snapshot((bench.now + timedelta(seconds=seconds)).isoformat(), {"N1": 2}, account=account)

    for account in "AB":
        bench.send(snapshot(0, {"N1": 2}, account=account), collateral(0, 10_000, account=account))
    bench.send(b"not JSON")
    bench.send(snapshot_of("A", -1))
    bench.restart_desk()
    assert await judged(client) == (False, [LOST(4, 2)], False)
    assert await client.listed("standing", "headroom") == [("unknown", None)] * 2
    assert [one["doubtful"] for one in (await client.ask("totals"))["totals"]] == [2]
    what_if = (await client.ask("what-if", {"firm": "F", "account": "A", "trades": []}))["what_if"]
    assert (what_if["before"]["status"], what_if["before"]["headroom"]) == ("incomplete", None)

    bench.send(snapshot_of("A", 0))
    assert await judged(client) == (False, [LOST(4, 1)], True)
    assert await client.listed("account", "standing") == [("B", "unknown"), ("A", "ok")]
    assert (await client.pre_trade("N1", 1, "B"))["reason_code"] == "in_doubt"

    bench.send(snapshot_of("B", 5))
    assert await judged(client) == (True, [], True)
    bench.send(trade("T-1", "N1", 1, account="opened later"))
    bench.restart_desk()
    assert await judged(client) == (True, [], True)

    bench.now += timedelta(seconds=3)
    bench.send(b"not JSON either")
    assert sorted(await client.listed("account", standing="unknown")) == [("A",), ("opened later",)]


async def test_a_lost_change_shows_before_any_account_does(bench, client):
    bench.send(b"not JSON")
    assert [notice["text"] for notice in (await client.ask("status"))["as_of"]["notices"]] == [LOST(0, 0)]


async def test_a_reject_that_names_its_account_puts_no_other_in_doubt(bench, client):
    bench.send(snapshot(0, {"N1": 2}), collateral(0, 10_000), trade("T-1", "N1", "many", account="B"))
    assert await judged(client) == (True, [], True)
    assert [one["account"] for one in (await client.ask("rejects"))["rejects"]] == ["JSCC|F|B|"]


async def test_an_account_left_under_an_old_name_does_not_keep_a_lost_change_open(bench, client):
    account = bench.book.open(AccountId("JSCC", "F", "Ａ"))
    bench.book.renamed[account.key] = account
    bench.book.announce_renamed()
    bench.send(b"not JSON", snapshot(bench.now.isoformat(), {"N1": 2}), collateral(0, 10_000))
    assert await judged(client) == (True, [], True)
    assert bench.saver.lost_changes.snapshots_from == bench.now.timestamp() * 1e6
