"""What-if, pre-trade, explain, close-outs and preview, over HTTP."""

import asyncio
import base64
import gzip
import hashlib
import json
from decimal import Decimal

import aiohttp
import pytest

from marginstream.desk.view.portfolios import INLINE_POSITIONS_MAX
from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.parameters import Loader
from marginstream.state.checkpoints import Checkpointer
from tests.desk.web.conftest import Client
from tests.support.books import load
from tests.support.changes import collateral, snapshot, trade
from tests.support.markets import FUTURES, Future, write_market

A = {"firm": "F", "account": "A"}
NOT_NAMED = "is in no local folder that a published event has named"
DEARER = {**FUTURES, "N1": Future(1500)}


def owed(margin):
    return [(silo["silo"], silo["requirement"]) for silo in margin["silos"]]


def event_for(folder):
    files = [{"uri": f.as_uri(), "sha256": hashlib.sha256(f.read_bytes()).hexdigest()} for f in folder.iterdir()]
    return {"files": files}


async def movements(client, account="A"):
    change = (await client.about("explain", account))["explanation"]["change"]
    return {one["silo"]: (one["earlier"], one["trades"], one["parameters"], one["now"]) for one in change["silos"]}


async def test_a_pre_trade_check_follows_trades_collateral_and_parameters(bench, client, tmp_path):
    async def check(quantity):
        found = await client.pre_trade("N1", quantity)
        return found["fits"], found["largest"]

    bench.send(snapshot(0, {"N1": 2}), collateral(0, 10_000))
    assert (await check(8), await check(9), await check(-1)) == ((True, 8), (False, 8), (True, 12))
    bench.send(trade("T-1", "N1", 1))
    assert await check(8) == (False, 7)
    bench.send(collateral(1, 6000))
    assert await check(3) == (True, 3)
    bench.use(load(tmp_path / "dearer", DEARER))
    assert await check(3) == (False, 1)


@pytest.mark.parametrize(
    "changes",
    [
        [snapshot(0, {"N1": 1})],
        [snapshot(0, {"N1": 1, "X": 1}), collateral(0, 10**9)],
        [snapshot(0, {f"X{n}": 1 for n in range(INLINE_POSITIONS_MAX + 1)}), collateral(0, 10**9)],
        [snapshot(0, [{"instrument": "J1", "long": -1}]), collateral(0, 10**9)],
        [collateral(0, 10**9), trade("T-1", "N1", "many")],
        [collateral(0, 10**9), trade("T-1", "N1", 1, revision=1)],
        [collateral(0, 10**9, currency="USD")],
    ],
    ids=["no collateral", "unpriced", "large", "failed", "reject", "orphan", "other currency"],
)
async def test_nothing_fits_an_account_in_doubt(bench, client, changes):
    bench.send(*changes)
    found = await client.pre_trade("N2", 1)
    assert (found["fits"], found["largest"]) == (False, 0)
    assert found["reason"]


@pytest.mark.parametrize("kind", ["kafka_silent", "desk_behind", "worker_behind", "parameters_behind"])
async def test_a_stale_desk_says_so_and_passes_no_order(bench, client, version, kind):
    bench.send(collateral(0, 10_000))
    assert (await client.pre_trade("N1", 1))["fits"]
    trouble = {"unread": kind == "desk_behind", "unprocessed": kind == "worker_behind"}
    bench.hear_from_kafka(**trouble)
    bench.clock += 6
    if kind != "kafka_silent":
        bench.hear_from_kafka(**trouble)
    if kind == "parameters_behind":
        bench.book.use("JSCC", version._replace(offset=1))
        bench.send()
    as_of = (await client.ask("accounts"))["as_of"]
    assert (as_of["current"], [notice["kind"] for notice in as_of["notices"]]) == (False, [kind])
    assert as_of["lag_seconds"] == (0 if kind == "parameters_behind" else 6)
    found = await client.pre_trade("N1", 1)
    assert (found["fits"], found["largest"]) == (False, 0)
    assert as_of["notices"][0]["text"] in found["reason"]


async def test_once_newer_parameters_are_overdue_no_order_may_add_margin(bench, client):
    async def after(seconds):
        bench.clock += seconds
        bench.hear_from_kafka()
        as_of = (await client.ask("accounts"))["as_of"]
        checks = [await client.pre_trade("N1", quantity) for quantity in (1, -1, -5)]
        assert all(check["headroom_before"] == 8000 for check in checks)
        assert [check["reduces_risk"] for check in checks] == [False, True, False]
        kinds = [notice["kind"] for notice in as_of["notices"]]
        return as_of["current"], kinds, [(check["fits"], check["largest"]) for check in checks]

    bench.send(snapshot(0, {"N1": 2}), collateral(0, 10_000))
    usual = [(True, 8), (True, 12), (True, 12)]
    bench.view.use(bench.versions, {"JSCC": bench.clock})
    assert await after(899) == (True, ["parameters_waiting"], usual)
    assert await after(2) == (False, ["parameters_overdue"], [(False, 0), (True, 4), (False, 4)])
    assert "overdue" in (await client.pre_trade("N1", 1))["reason"]
    bench.view.use(bench.versions, {"CME": 0})
    assert await after(0) == (True, [], usual)
    bench.send({**snapshot(0, {"N1": 2}, account="B"), "house": "CME"})
    assert await after(0) == (False, ["parameters_overdue"], usual)


async def test_what_if_on_a_live_account_and_on_a_posted_portfolio(bench, client, version):
    bench.send(snapshot(0, {"N1": 2}))
    trades = [{"instrument": "N2", "quantity": -5}, {"instrument": "J1", "quantity": 1}]
    live = await client.ask("what-if", {**A, "trades": trades})
    assert owed(live["what_if"]["after"]) == [("IDX", 1500), ("JGB", 70)]
    assert live["as_of"]["offsets"] == [{"partition": 0, "offset": 0}]
    assert live["as_of"]["versions"][0]["parameters"] == version.name
    posted = {"positions": [{"instrument": "N1", "net": 2}], "trades": trades}
    assert (await client.ask("what-if/portfolio", posted))["what_if"] == live["what_if"]
    await client.ask("what-if/portfolio", {**posted, "house": "CME"}, 404)


async def test_names_are_read_as_the_stream_reads_them(bench, client, version):
    bench.use(version._replace(rules=HouseRules((Rule(Decimal(2), account="A1"),))))
    bench.send(snapshot(0, {"N1": 2}, account="A1"), collateral(0, 10_000, account="A1"))
    assert (await client.about("account", "Ａ１ "))["summary"]["account"] == "A1"
    assert (await client.pre_trade("N1", 1, " Ａ１"))["headroom_after"] == 4000
    posted = {"house": "ＪＳＣＣ", "account": "Ａ１", "positions": [{"instrument": "N1", "net": 2}]}
    assert (await client.ask("what-if/portfolio", posted))["what_if"]["before"]["totals"][0]["owed"] == 4000


LEG = '"instrument":"N1","quantity":5'
MISSPELT_TERMS = '"instrument":{"product":"N1","type":"FUT","period":"202703","Strike":"100"}'


@pytest.mark.parametrize(
    ("path", "fields", "named"),
    [
        ("pre-trade", f'"order":{{{LEG},"side":"sell"}}', "side"),
        ("pre-trade", f'"order":{{{LEG},"quantity":1}}', "quantity"),
        ("pre-trade", f'"order":{{{LEG}}},"account":"B"', "account"),
        ("what-if", f'"trades":[{{{LEG},"gros":"short"}}]', "gros"),
        ("what-if", f'"trades":[{{{LEG}}},{{{MISSPELT_TERMS},"quantity":5}}]', "$.trades[1].instrument"),
        ("what-if", f'"trades":[{{{LEG}}}],"trades":[]', "trades"),
        ("what-if/portfolio", '"positions":[{"instrument":"N1","net":5,"side":"sell"}]', "side"),
        ("what-if/portfolio", '"positions":[{"instrument":"N1","long":5,"shrot":3}]', "shrot"),
        ("what-if/portfolio", f'"positions":[{{{MISSPELT_TERMS},"net":5}}]', "Strike"),
    ],
)
async def test_a_question_that_means_something_else_is_refused(bench, client, path, fields, named):
    bench.send(collateral(0, 10_000))
    body = f'{{"firm":"F","account":"A",{fields}}}'
    async with client.session.post(f"/v1/{path}", data=body, headers={"Content-Type": "application/json"}) as response:
        assert (response.status, f"`{named}`" in (await response.json())["error"]) == (400, True)


async def test_a_posted_position_may_have_fields_of_its_own(client):
    posted = {"positions": [{"instrument": "N1", "net": -2, "side": "sell", "book": "rates"}]}
    assert owed((await client.ask("what-if/portfolio", posted))["what_if"]["before"]) == [("IDX", 2000)]


async def test_a_reused_code_keeps_its_meaning_for_its_holder(bench, client, tmp_path):
    bench.send(snapshot(0, {"N1": 2}))
    bench.use(load(tmp_path / "reused", {**FUTURES, "N1": Future(5, period="203703")}))
    found = (await client.ask("what-if", {**A, "trades": [{"instrument": "N1", "quantity": -2}]}))["what_if"]
    assert (found["before"]["status"], found["after"]["status"]) == ("incomplete", "complete")
    assert found["after"]["totals"][0]["requirement"] == 0
    bench.send(trade("T-1", "N2", "many"))
    found = (await client.ask("what-if", {**A, "trades": [{"instrument": "N1", "quantity": -2}]}))["what_if"]
    assert found["after"]["reason"].startswith("trade T-1 was rejected as invalid")


async def test_jscc_positions_give_jscc_results_or_no_figure(client):
    def body(code):
        record = {"ClearingFirmID": "F", "AccountID": "A", "Memo": "<b>メモ", "JSCCInstrumentCode": code}
        return {"positionData": {"calcInfo": {"BusinessDate": "2020-01-06"}, "position": [record | {"NetPosition": 3}]}}

    async with client.session.post("/v1/what-if/jscc", json=body("N1")) as response:
        (margin,) = (await response.json())["retData"]["margin"]
    assert (margin["Silo"], margin["MarginRequirement"], margin["Memo"]) == ("IDX", 3000, "<b>メモ")
    assert json.loads(response.headers["Marginstream-As-Of"])["versions"][0]["business_date"] == "2026-06-01"
    assert any("is dated 2020-01-06" in text for text in json.loads(response.headers["Marginstream-Warnings"]))
    assert "account A" in (await client.ask("what-if/jscc", body("X"), 422))["error"]
    await client.ask("what-if/jscc", ["not", "an", "object"], 400)


@pytest.mark.parametrize("checkpoints", [False, True])
async def test_the_change_since_the_last_version_is_split(bench, client, tmp_path, monkeypatch, checkpoints):
    if checkpoints:
        monkeypatch.setattr(Checkpointer, "entries_max", 1)
    bench.send(snapshot(0, {"N1": 2, "J1": 1}), snapshot(0, {"N1": 2}, account="busy"))
    assert (await client.about("explain"))["explanation"]["change"] is None
    bench.use(load(tmp_path / "dearer", DEARER), trade("T-1", "N1", 1, account="busy"))
    bench.send(trade("T-2", "N1", 3), trade("T-3", "J1", -1), trade("T-4", "N1", 1, account="new"))
    split = {"IDX": (2000, 4500, 1000, 7500), "JGB": (70, -70, 0, 0)}
    assert await movements(client) == split
    assert await movements(client, "busy") == {"IDX": (2000, 1500, 1000, 4500)}
    assert await movements(client, "new") == {"IDX": (0, 1500, 0, 1500)}

    bench.restart_desk()
    assert await movements(client) == split
    assert await movements(client, "busy") == {"IDX": (2000, None, None, 4500)}


async def test_the_change_outlasts_the_same_set_again_and_an_account_that_goes_flat(bench, client, tmp_path):
    bench.send(snapshot(0, {"N1": 2}))
    dearer = load(tmp_path / "dearer", DEARER)
    bench.use(dearer)
    bench.send(trade("T-1", "N1", -1))
    bench.use(dearer)
    assert await movements(client) == {"IDX": (2000, -1500, 1000, 1500)}
    bench.send(trade("T-2", "N1", -1))
    assert await movements(client) == {"IDX": (2000, -3000, 1000, 0)}
    bench.restart_desk()
    assert await movements(client) == {"IDX": (2000, -3000, 1000, 0)}


async def test_a_new_multiplier_has_its_own_line_in_the_change(bench, client, version):
    async def causes():
        moved = (await client.about("explain"))["explanation"]["change"]["headroom"]
        return [moved[field] for field in ("earlier", "trades", "parameters", "new_rules", "equity", "now")]

    bench.send(snapshot(0, {"N1": 2}), collateral(0, 2500))
    bench.use(version._replace(name="stricter", rules=HouseRules((Rule(Decimal("1.5")),))))
    bench.send(collateral(1, 2600))
    assert await causes() == [500, 0, 0, -1000, 100, -400]
    bench.restart_desk()
    assert await causes() == [None, 0, 0, -1000, None, -400]


async def test_instruments_are_offered_by_code_or_description(client):
    found = (await client.ask("instruments", search="n fut", limit=1))["instruments"]
    assert found == [{"instrument": "N1", "name": "N1 FUT 202703", "silo": "IDX"}]
    await client.ask("instruments", status=400, limit=101)


async def test_explain_and_close_outs_are_of_the_live_positions(bench, client):
    bench.send(snapshot(0, {"N1": 3, "N2": -10}))
    (silo,) = (await client.about("explain"))["explanation"]["silos"]
    assert [one["amount"] for one in silo["contributions"]] == [3000, -1000]
    found = (await client.about("close-outs", count=1))["close_outs"]
    assert ([one["frees"] for one in found["best"]], [one["frees"] for one in found["hedges"]]) == ([2000], [-1000])


async def test_a_preview_finds_who_would_be_short_and_changes_nothing(bench, client, tmp_path, version):
    for name, positions in {"tight": {"N1": 7}, "easy": {"N1": 1}, "dropped": {"J1": 1}}.items():
        bench.send(snapshot(0, positions, account=name), collateral(0, 10_000, account=name))
    event = event_for(write_market(tmp_path / "next", {"N1": Future(1500)}))
    found = await client.ask("preview", event)
    assert [
        (one["now"]["standing"], one["then"]["standing"], one["then"]["headroom"]) for one in found["accounts"]
    ] == [
        ("ok", "short", -500),
        ("ok", "unknown", None),
    ]
    assert (found["counts_now"]["ok"], found["counts_then"]["ok"]) == (3, 1)
    assert found["previewed"]["parameters"] != version.name
    assert await client.listed("requirement", search="tight") == [(7000,)]

    assert "jscc" in (await client.ask("preview", {**event, "house": "jscc"}, 404))["error"]
    event["files"][0]["sha256"] = "0" * 64
    await client.ask("preview", event, 422)


async def test_a_preview_keeps_to_the_parameter_root(bench, client, tmp_path_factory):
    bench.send(snapshot(0, {"N1": 1}))
    event = event_for(write_market(tmp_path_factory.mktemp("elsewhere")))
    assert "outside every --parameter-root" in (await client.ask("preview", event, 422))["error"]


async def test_with_no_root_a_preview_keeps_to_the_folders_that_events_have_named(bench, tmp_path):
    bench.send(snapshot(0, {"N1": 1}))
    named, elsewhere = write_market(tmp_path / "named", DEARER), write_market(tmp_path / "elsewhere")
    event = event_for(named)
    below = write_market(named / "below")
    (named / "link.csv").symlink_to(next(elsewhere.glob("BPF*")))
    async with bench.serve() as url, aiohttp.ClientSession(url) as session:
        client = Client(session)
        assert NOT_NAMED in (await client.ask("preview", event, 422))["error"]
        bench.view.parameters.published_uris = {"no address", (named / "yesterday.zip").as_uri()}
        assert (await client.ask("preview", event))["previewed"]["business_date"] == "2026-06-01"
        rules = b"[house_rules]\nalert_at = [0.5]"
        travelling = {"uri": "file:///gone/house-rules.toml", "sha256": hashlib.sha256(rules).hexdigest()}
        travelling["content_gzip"] = base64.b64encode(gzip.compress(rules)).decode()
        await client.ask("preview", {"files": [*event["files"], travelling]})
        outside = (*elsewhere.iterdir(), *below.iterdir(), named / "link.csv", named / "../elsewhere/missing.csv")
        for path in outside:
            # The hash is of a file that the desk has just loaded, and would not have to open.
            asked = {"files": [{**event["files"][0], "uri": str(path)}, event["files"][1]]}
            assert NOT_NAMED in (await client.ask("preview", asked, 422))["error"]


async def test_a_preview_that_is_loading_holds_up_only_other_previews(bench, client, tmp_path, monkeypatch):
    bench.send(snapshot(0, {"N1": 1}))
    loading, left = asyncio.Event(), asyncio.Event()

    async def never(*_):
        loading.set()
        try:
            await asyncio.Event().wait()
        finally:
            left.set()

    monkeypatch.setattr(Loader, "load", never)
    event = event_for(write_market(tmp_path / "next"))
    first = asyncio.create_task(client.ask("preview", event))
    await loading.wait()
    await client.ask("accounts")
    assert "another preview" in (await client.ask("preview", event, 503))["error"]
    first.cancel()
    await left.wait()
