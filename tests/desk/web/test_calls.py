"""The list of margin calls, and its export."""

import csv

import pytest

from tests.desk.accounts import marked
from tests.support.changes import close, snapshot, transfer
from tests.support.desks import Bench
from tests.support.priced_market import entry, load_priced_market

DAY_S = 86_400
LATER = "2999-01-01T00:00:00Z"


@pytest.fixture
def bench(priced):
    return Bench(priced)


async def listed(client, **query):
    answer = await client.ask("calls", **query)
    return [(one["account"], one["business_date"][-2:], one["state"], one["outstanding"]) for one in answer["calls"]]


async def test_calls_are_listed_by_urgency_and_an_accounts_calls_are_never_added(bench, client, tmp_path):
    bench.send(marked("A", 10, 1_000_000), marked("B", 1, 100_000), marked("C", 5, 100_000), marked("fine", 1, 10**6))
    bench.send(snapshot(0, [entry("OIL", 1)], account="=doubt", cash=10**6))
    bench.close(close(100, 200))
    bench.send(transfer("D-1", 150, account="B", cash=20_000), transfer("D-2", 150, cash=50_000))
    assert await listed(client) == [
        ("C", "06", "overdue", 500_000),
        ("A", "06", "overdue", 150_000),
        ("B", "06", "met", 0),
    ]

    bench.close(close(DAY_S + 100, LATER))
    as_of = (await client.ask("calls"))["as_of"]
    assert (as_of["current"], [notice["kind"] for notice in as_of["notices"]]) == (False, ["close_waiting"])
    assert (await client.ask("accounts"))["as_of"]["current"]

    bench.use(load_priced_market(tmp_path, date="20250107"))
    bench.restart_desk()
    assert await listed(client, search="a") == [("A", "06", "overdue", 150_000), ("A", "07", "open", 150_000)]
    assert await listed(client, business_date="2025-01-07", start=1) == [("A", "07", "open", 150_000)]
    answer = await client.ask("calls", limit=1)
    assert (answer["total"], len(answer["calls"]), answer["as_of"]["notices"]) == (4, 1, [])
    assert answer["totals"] == [
        {"currency": "JPY", "accounts": 2, "doubtful": 0, "amount": 700_000, "outstanding": 650_000}
    ]
    assert [one["account"] for one in answer["unvalued"]] == ["=doubt"]
    assert (await client.about("account", "=doubt"))["doubt_at_close"] == answer["unvalued"][0]["reason"]
    answer = await client.ask("calls", state="open")
    assert (answer["total"], answer["counts"]) == (2, {"overdue": 2, "open": 2, "met": 0, "withdrawn": 0})
    assert [one["amount"] for one in (await client.about("account"))["calls"]] == [200_000, 150_000]

    async with client.session.get("/v1/calls.csv") as response:
        rows = list(csv.DictReader((await response.text("utf-8-sig")).splitlines()))
    assert [(row["account"], row["state"], row["outstanding"], row["to_pay"]) for row in rows] == [
        ("C", "overdue", "500000", "0"),
        ("A", "overdue", "150000", "0"),
        ("C", "open", "500000", "500000"),
        ("A", "open", "150000", "150000"),
        ("'=doubt", "unvalued", "", ""),
    ]
