"""Breaks, accounts that may be mistyped, closed accounts and expiries."""

import csv

import pytest

from tests.desk.accounts import account, marked
from tests.support.changes import close_account, collateral, expiry, snapshot, trade
from tests.support.desks import Bench
from tests.support.priced_market import CONTRACTS, MARCH, load_priced_market

NO_FLAGS = {"breaks": 0, "no_snapshot_or_collateral": 0, "expiring": 0, "expired": 0}


@pytest.fixture
def bench(priced):
    return Bench(priced)


def lots(breaks):
    fields = "account", "instrument", "gross", "book_lots", "snapshot_lots", "difference"
    return [tuple(one[field] for field in fields) for one in breaks]


async def test_breaks_are_listed_until_they_are_cleared(bench, client):
    bench.send(*account("A", {"MAR": 3}), *account("=B", {"OIL": 1, "JUN": 2}), *account("agrees", {"OIL": 1}))
    bench.send(snapshot(100, {"MAR": 7}), snapshot(100, {"OIL": 1}, account="agrees"))
    bench.send(snapshot(100, [{"instrument": "OIL", "net": 1, "short": 4}], account="=B"))
    bench.restart_desk()
    of_a, of_b = [("A", "MAR", None, 3, 7, 4)], [("=B", "OIL", "short", 0, 4, 4), ("=B", "JUN", None, 2, 0, -2)]
    answer = await client.ask("breaks")
    assert (answer["total"], lots(answer["breaks"])) == (2, of_a + of_b)
    assert lots((await client.ask("breaks", start=1, limit=1))["breaks"]) == of_b
    assert lots((await client.ask("breaks", search="=b"))["breaks"]) == of_b
    assert (await client.ask("accounts"))["flags"] == NO_FLAGS | {"breaks": 2}
    detail = await client.about("account")
    assert (detail["flags"], lots(detail["breaks"])) == (["breaks"], of_a)
    async with client.session.get("/v1/breaks.csv") as response:
        rows = list(csv.DictReader((await response.text("utf-8-sig")).splitlines()))
    assert [(row["account"], row["description"], row["difference"]) for row in rows] == [
        ("'=B", "CRUDF FUT 202506", "4"),
        ("'=B", "NK225F FUT 202506", "-2"),
        ("A", "NK225F FUT 202503", "4"),
    ]

    bench.send(trade("late", "MAR", 4, 50))
    assert await client.listed("account", flag="breaks") == [("=B",)]
    assert (await client.about("account"))["breaks"] == []


async def test_an_account_that_only_trades_is_flagged_and_a_closed_one_leaves(bench, client):
    bench.send(marked("C001", 0, 500), trade("T-1", "OIL", 1, account="c001"), trade("T-2", "OIL", 1, account="new"))
    assert await client.listed("account", flag="no_snapshot_or_collateral") == [("c001",), ("new",)]
    bench.send(collateral(20, 10**6, account="new"))
    assert (await client.ask("accounts"))["flags"] == NO_FLAGS | {"no_snapshot_or_collateral": 1}
    assert (await client.about("account", "c001"))["flags"] == ["no_snapshot_or_collateral"]

    bench.send(trade("T-3", "OIL", -1, 30, account="c001"), marked("C001", 0, 0, 35))
    bench.send(close_account(40, account="c001"), close_account(40, account="C001"))
    for _ in ("as it ran", "after a restart"):
        answer = await client.ask("accounts")
        assert (answer["total"], sum(answer["counts"].values()), answer["marked"]) == (1, 1, 0)
        assert answer["flags"] == NO_FLAGS
        (total,) = (await client.ask("totals", by="firm"))["totals"]
        assert (total["accounts"], total["marked"], total["requirement"]) == (1, 0, 120_000)
        await client.about("account", "c001", status=404)
        bench.restart_desk()


async def test_a_contract_is_flagged_the_day_before_it_expires_and_until_it_has_a_final_price(bench, client, tmp_path):
    async def flagged():
        answer, detail = await client.ask("accounts"), await client.about("account")
        assert answer["flags"] == NO_FLAGS | dict.fromkeys(detail["flags"], 1)
        assert answer["expiring"] == detail["expiring"]
        return detail["flags"], detail["expiring"]

    bench.send(*account("A", {"MAR": 1}), *account("B", {"JUN": 1}))
    assert await flagged() == ([], [])
    bench.use(load_priced_market(tmp_path / "before", date="20250312"))
    assert await flagged() == (["expiring"], ["NK225F 202503"])
    later = {code: one for code, one in CONTRACTS.items() if one.period != "202503"}
    bench.use(load_priced_market(tmp_path / "after", date="20250314", contracts=later))
    assert await flagged() == (["expired"], [])
    assert await client.listed("account", "standing", flag="expired") == [("A", "unknown")]
    bench.expire(expiry(500, "202503", 51_000, MARCH))
    assert await flagged() == ([], [])
