"""Marked accounts in the list, the totals and the export."""

import csv
from decimal import Decimal

import pytest

from tests.desk.accounts import account, marked
from tests.desk.web.test_analysis import event_for
from tests.support.changes import snapshot, trade, transfer
from tests.support.desks import Bench
from tests.support.priced_market import entry, write_priced_market


@pytest.fixture
def bench(priced):
    return Bench(priced)


def notices(answer):
    return [notice["kind"] for notice in answer["as_of"]["notices"]]


async def test_collateral_headroom_and_standing_go_by_equity(bench, client):
    fields = "standing", "loss_cut", "collateral", "equity", "total_pnl", "headroom", "excess", "use"
    bench.send(marked("A", 10, 3_000_000))
    # Fujitomi publishes the two excesses.
    bench.quote(OIL=50_000)
    assert await client.listed(*fields) == [
        ("ok", False, 2_000_000, 2_000_000, -1_000_000, 800_000, 800_000, Decimal("0.6"))
    ]
    bench.quote(OIL=48_000)
    assert await client.listed(*fields) == [
        ("short", False, 1_000_000, 1_000_000, -2_000_000, -200_000, -200_000, Decimal("1.2"))
    ]
    for _ in range(2):
        bench.quote(OIL=45_000)
    bench.restart_desk()
    assert await client.listed(*fields) == [
        ("short", True, -500_000, -500_000, -3_500_000, -1_700_000, -1_700_000, None)
    ]
    detail = await client.about("account")
    assert detail["valuation"]["marks"] == [{"instrument": "OIL", "price": 45_000, "modelled": False}]
    assert (detail["alerts"], detail["calls"], detail["valuation"]["cash_time"]) == ([], [], "2025-01-06T00:00:00Z")


async def test_the_largest_shortfall_comes_first_once_an_account_is_marked(bench, client):
    bench.send(*account("plain", {"OIL": 1}, 20_000))
    assert (await client.ask("accounts"))["rank"] == "use"
    bench.send(
        marked("flat", 0, 5),
        marked("rich", 10, 9_000_000),
        marked("modest", 1, 900_000),
        marked("large", 100, 11_000_000),
        marked("cut", 2, 100_000),
        marked("overdrawn", 0, -7),
        snapshot(0, [entry("OIL", 1)], account="no entry price", cash=900_000),
    )
    assert await client.listed("account", "standing", "marked", "headroom") == [
        ("large", "short", True, -1_000_000),
        ("cut", "short", True, -140_000),
        ("plain", "short", False, -100_000),
        ("overdrawn", "short", True, -7),
        ("no entry price", "unknown", True, None),
        ("modest", "ok", True, 780_000),
        ("rich", "ok", True, 7_800_000),
        ("flat", "ok", True, 5),
    ]
    answer = await client.ask("accounts", loss_cut="true")
    assert (answer["rank"], answer["marked"], answer["loss_cut"], answer["total"]) == ("shortfall", 7, 1, 1)
    assert await client.listed("account", "equity", marked="false") == [("plain", None)]

    async with client.session.get("/v1/accounts.csv?loss_cut=true") as response:
        (row,) = csv.DictReader((await response.text("utf-8-sig")).splitlines())
    assert (row["account"], row["marked"], row["equity"], row["excess"]) == ("cut", "true", "100000", "-140000")
    assert row["cash_time"] == "2025-01-06T00:00:00+00:00"
    assert list(row)[14:18] == ["parameters", "as_of", "notices", "marked"]


async def test_one_accounts_excess_covers_no_other_shortfall_in_a_total(bench, client):
    async def totals(by):
        fields = "firm", "requirement", "marked", "equity", "total_pnl", "shortfall"
        return [tuple(one[field] for field in fields) for one in (await client.ask("totals", by=by))["totals"]]

    bench.send(marked("A", 10, 3_000_000), marked("B", -1, 200_000), marked("C", 0, 50, firm="G"))
    bench.send(*account("plain", {"OIL": 1}, 100_000, firm="G"))
    assert await totals("house") == [(None, 1_440_000, 3, 3_200_050, 0, 20_000)]
    bench.quote(OIL=48_000)
    assert await totals("firm") == [
        ("F", 1_320_000, 2, 1_400_000, -1_800_000, 200_000),
        ("G", 120_000, 1, 50, 0, 20_000),
    ]
    assert await totals("house") == [(None, 1_440_000, 3, 1_400_050, -1_800_000, 220_000)]
    assert await totals("silo") == [(None, 1_440_000, None, None, None, None)]


async def test_nothing_marked_is_safe_once_the_desks_own_feed_is_silent(bench, client):
    bench.send(marked("A", 10, 3_000_000), marked("B", 1, 100_000), *account("plain", {"OIL": 1}, 130_000))
    bench.quote(OIL=52_001)
    bench.now = bench.now.replace(minute=2)
    answer = await client.ask("accounts")
    assert answer["as_of"]["current"]
    assert answer["as_of"]["prices"] == [
        {"house": "JSCC", "time": "2025-01-06T08:00:01Z", "age_seconds": 120, "stale": False}
    ]

    # No worker has said so yet.
    bench.marks["JSCC"].is_stale = True
    assert await client.listed("account", "standing", "valuation_status", "headroom", "excess") == [
        ("B", "short", "stale", -19_950, -19_950),
        ("A", "unknown", "stale", None, 1_800_500),
        ("plain", "warning", None, 10_000, None),
    ]
    answer = await client.ask("accounts", standing="unknown")
    assert (answer["total"], answer["counts"]["ok"], answer["as_of"]["current"]) == (1, 0, False)
    assert notices(answer) == ["prices_stale"]
    assert (await client.about("account"))["valuation"]["status"] == "stale"
    assert notices(await client.about("account", "plain")) == []
    assert [one["stale"] for one in (await client.ask("totals", by="firm"))["totals"]] == [2]

    # Only the worker says so.
    bench.send(transfer("D", 5, cash=1))
    bench.marks["JSCC"].is_stale = False
    assert await client.listed("standing", "valuation_status", search="A", marked="true") == [("unknown", "stale")]
    assert (await client.ask("totals", by="house"))["totals"][0]["stale"] > 0


async def test_a_preview_at_stale_prices_finds_no_marked_account_safe(bench, client, tmp_path):
    bench.send(marked("A", 10, 3_000_000), *account("plain", {"OIL": 1}, 10**6))
    event = event_for(write_priced_market(tmp_path / "next"))
    assert (await client.ask("preview", event))["counts_then"]["ok"] == 2
    bench.marks["JSCC"].is_stale = True
    found = await client.ask("preview", event)
    assert [(one["then"]["account"], one["then"]["standing"]) for one in found["accounts"]] == [("A", "unknown")]


async def test_a_valuation_that_the_worker_has_not_replaced_does_not_pass_for_the_latest(bench, client):
    bench.send(marked("A", 10, 3_000_000), marked("B", 10, 3_000_000))
    bench.deliver(*bench.commit(transfer("W", 5, cash=-2_000_000), transfer("W", 5, account="B", cash=-1_700_000)))
    assert await client.listed("account", "standing", "valuation_status") == [
        ("A", "short", "incomplete"),
        ("B", "unknown", "incomplete"),
    ]


@pytest.mark.parametrize("message", [b"", b"not a valuation"])
async def test_an_account_with_no_valuation_is_not_judged_by_its_old_collateral(bench, client, message):
    bench.send(*account("A", {"OIL": 1}, 10**9), *account("B", {"OIL": 1}, 10**9))
    bench.send(marked("A", 1, 900_000, time=5), marked("B", 1, 100_000, time=5), trade("T", "OIL", 1, price=1))
    bench.valuations = [(key, message) for key, _ in bench.valuations]
    bench.restart_desk()
    assert await client.listed("account", "standing", "collateral", "reason") == [
        ("B", "short", None, "the desk has read no valuation of this marked account"),
        ("A", "unknown", None, "the desk has read no valuation of this marked account"),
    ]
    assert (await client.about("account"))["valuation"] is None
