"""Accounts, totals, rejects, alerts and the export."""

import csv
import json
from decimal import Decimal

from marginstream.desk.view.history import POINTS_MAX
from marginstream.methods.house_rules import HouseRules, Rule
from tests.desk.accounts import account
from tests.support.changes import collateral, trade


async def test_accounts_are_ranked_worst_first_and_only_the_certain_are_safe(bench, client):
    bench.send(
        *account("flat", {}, 500),
        *account("easy", {"N1": 1, "J1": 10}, 17_000),
        *account("bare", {"N1": 50}),
        *account("edge", {"N1": 4}, 5000),
        *account("full", {"N1": 5}, 5000),
        *account("unpriced", {"N1": 1, "X": 1}, 100_000),
        *account("failed", [{"instrument": "N1", "long": -1}], 100_000),
        *account("short", {"N1": 3}, 2000),
        *account("short on a part", {"N1": 4, "X": 1}, 2000),
        *account("dollars", {"N1": 2}),
        collateral(0, 10**6, account="dollars", currency="USD"),
    )
    assert await client.listed("account", "standing", "requirement", "headroom", "use") == [
        ("dollars", "short", 2000, -2000, None),
        ("short on a part", "short", 4000, -2000, 2),
        ("short", "short", 3000, -1000, Decimal("1.5")),
        ("failed", "unknown", None, None, None),
        ("unpriced", "unknown", 1000, None, Decimal("0.01")),
        ("full", "warning", 5000, 0, 1),
        ("edge", "warning", 4000, 1000, Decimal("0.8")),
        ("bare", "no_collateral", 50_000, None, None),
        ("easy", "ok", 1700, 15_300, Decimal("0.1")),
        ("flat", "ok", 0, 500, 0),
    ]
    assert await client.listed("account", rank="requirement", limit=3) == [("failed",), ("bare",), ("full",)]
    answer = await client.ask("accounts", standing="short", start=2)
    assert (answer["total"], [one["account"] for one in answer["accounts"]]) == (3, ["short"])
    assert answer["counts"] == {"short": 3, "unknown": 2, "warning": 2, "no_collateral": 1, "ok": 2}


async def test_a_warning_lasts_as_long_as_its_alert(bench, client):
    bench.send(*account("A", {"N2": 80}, 10_000))
    bench.send(trade("T-1", "N2", -1))
    assert await client.listed("standing") == [("warning",)]
    bench.send(trade("T-2", "N2", -2))
    assert await client.listed("standing") == [("ok",)]
    assert [alert["direction"] for alert in (await client.ask("alerts"))["alerts"]] == ["down", "up"]
    assert (await client.about("account"))["alerts"] == (await client.ask("alerts"))["alerts"]


async def test_headroom_is_after_house_rules(bench, client, version):
    bench.send(*account("A", {"N1": 4}, 5500))
    bench.use(version._replace(rules=HouseRules((Rule(Decimal("1.5")),))))
    assert await client.listed("standing", "requirement", "house_requirement", "headroom") == [
        ("short", 4000, 6000, -500)
    ]
    assert (await client.pre_trade("N1", -1))["headroom_after"] == 1000


async def test_an_account_is_unknown_until_both_its_state_and_its_results_are_read(bench, client):
    state, results = bench.commit(*account("A", {"N1": 1}, 9000))
    bench.deliver(state=state)
    assert await client.listed("standing", "requirement") == [("unknown", None)]
    bench.deliver(results=results)
    bench.deliver(results=bench.commit(*account("B", {"N1": 1}, 9000))[1])
    assert await client.listed("account", "standing") == [("B", "unknown"), ("A", "ok")]


async def test_search_ignores_case_and_width_and_finds_new_accounts(bench, client):
    bench.send(*account("ﾔﾏﾀﾞ商事", {}), *account("Ａｌｐｈａ", {}), *account("omnibus", {}, customer="alpha-2"))
    assert await client.listed("account", search="ヤマダ") == [("ﾔﾏﾀﾞ商事",)]
    assert await client.listed("account", search="ＡＬＰＨＡ") == [("Alpha",), ("omnibus",)]
    assert await client.listed("account", search="alpha omni") == [("omnibus",)]
    bench.send(*account("alphabet", {"N1": 1}))
    assert await client.listed("account", search="ALPHA") == [("alphabet",), ("Alpha",), ("omnibus",)]


async def test_totals_are_sums_of_customers_and_follow_changes(bench, client):
    async def totals(by, name):
        found = (await client.ask("totals", by=by))["totals"]
        return [(one[name], one["requirement"], one["accounts"], one["doubtful"]) for one in found]

    bench.send(*account("O", {"N2": 1}), *account("A", {"J1": 1, "N1": 1}, firm="G"))
    assert await totals("omnibus", "account") == []
    bench.send(*account("O", {"N1": 2}, customer="long"), *account("O", {"N1": -2}, customer="short"))
    assert await totals("omnibus", "account") == [("O", 4100, 3, 0)]
    assert await totals("firm", "firm") == [("F", 4100, 3, 0), ("G", 1070, 1, 0)]
    assert await totals("silo", "silo") == [("IDX", 5100, 4, 0), ("JGB", 70, 1, 0)]
    bench.send(trade("T-1", "J1", -1, firm="G"), trade("T-2", "X", 1, account="O", customer="long"))
    assert await totals("silo", "silo") == [("IDX", 5100, 4, 1), ("UNRESOLVED", 0, 1, 1)]
    assert await totals("omnibus", "account") == [("O", 4100, 3, 1)]


async def test_one_account_has_its_positions_results_and_a_bounded_history(bench, client):
    bench.send(*account("A|%/ 田", [{"instrument": "N1", "net": 2, "long": 1}, {"instrument": "J1", "net": -1}]))
    bench.send(trade("T-1", "X", 4, account="A|%/ 田"))
    found = await client.about("account", "A|%/ 田")
    assert [(one["silo"], one["position"]) for one in found["positions"]] == [
        ("IDX", {"instrument": "N1", "net": 2, "long": 1}),
        ("JGB", {"instrument": "J1", "net": -1}),
        ("UNRESOLVED", {"instrument": "X", "net": 4}),
    ]
    assert [(r["silo"], r["requirement"]) for r in found["results"]] == [
        ("IDX", 3000),
        ("JGB", 70),
        ("UNRESOLVED", None),
    ]
    assert [(p["requirement"], p["complete"]) for p in found["history"]] == [(3070, True), (3070, False)]
    assert found["as_of"]["offsets"] == [{"partition": 0, "offset": 1}]
    await client.about("account", status=404)

    for number in range(POINTS_MAX + 5):
        bench.send(trade(f"T-{number}", "N2", 1))
    history = (await client.about("account"))["history"]
    assert [point["requirement"] for point in history] == list(range(600, 100 * (POINTS_MAX + 6), 100))


async def test_a_reject_is_listed_and_its_account_is_not_safe(bench, client):
    bench.send(*account("A", {"N1": 1}, 9000), b"\xff<b>", trade("T-1", "N1", "many"))
    rejects = (await client.ask("rejects"))["rejects"]
    assert [(one["reason"], one["offset"]) for one in rejects] == [("invalid", 3), ("malformed", 2)]
    assert rejects[1]["excerpt"] == "\ufffd<b>"
    assert await client.listed("standing", "status") == [("unknown", "incomplete")]


async def test_the_export_keeps_text_as_text_and_says_when_it_is_stale(bench, client, version):
    bench.send(*account("=1+1", {"N1": 3}, 2000), *account('山田,"x"', {"N1": 1}, 4000))
    bench.clock += 60
    async with client.session.get("/v1/accounts.csv") as response:
        content = await response.read()
    assert content.startswith(b"\xef\xbb\xbf")
    assert not json.loads(response.headers["Marginstream-As-Of"])["current"]
    rows = list(csv.DictReader(content.decode("utf-8-sig").splitlines()))
    assert [(row["account"], row["standing"], row["headroom"], row["use"]) for row in rows] == [
        ("'=1+1", "short", "-1000", "1.5"),
        ('山田,"x"', "ok", "3000", "0.25"),
    ]
    assert (rows[0]["parameters"], rows[0]["notices"]) == (version.name, "Kafka has not answered for 60 s")
