"""Marked accounts in the table, their valuation, the calls screen and the stress question."""

from datetime import timedelta

import pytest
from playwright.async_api import expect

from tests.desk.accounts import account, marked
from tests.desk.page.screen import cells, expect_accounts, expect_rows, exported
from tests.support.changes import close, snapshot, trade, transfer
from tests.support.desks import Bench
from tests.support.priced_market import entry, load_priced_market

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest.fixture
def bench(priced):
    return Bench(priced)


async def run_stress(panel, price, underlying=""):
    await panel.get_by_label("Underlying").fill(underlying)
    await panel.get_by_label("Price %").fill(price)
    await panel.get_by_role("button", name="Run").click()


async def test_the_table_goes_by_equity_and_nothing_stale_or_incomplete_looks_safe(bench, page, visit):
    bench.send(marked("A", 10, 3_000_000), marked("cut", 1, 150_000.6), *account("plain", {"OIL": 1}, 240_000))
    bench.send(snapshot(0, [entry("OIL", 1)], account="doubt", cash=900_000), transfer("D", 5, securities=7))
    bench.send(trade("T", "OIL", 1, price=50_000, fee=3), trade("U", "OIL", -1, price=50_000, fee=4))
    for _ in range(2):
        bench.quote(OIL=50_000)
    bench.now += timedelta(seconds=7)
    await visit("A")
    rows = page.locator("#rows td")
    await expect_rows(
        rows,
        "Loss-cut|cut|F|JPY|120,000|50,000|−100,000|−70,000|240.0%|*|8 h",
        "Incomplete|doubt|F|JPY|? 120,000|? 800,000|? −100,000|? 680,000|? 15.0%|*|8 h",
        "OK|plain|F|JPY|120,000|240,000|not marked|120,000|50.0%|–|–",
        "OK|A|F|JPY|1,200,000|2,000,000|−1,000,007|800,000|60.0%|*|8 h",
    )
    await expect(page.locator("#in-force")).to_contain_text("Prices7 s old")
    await expect(page.get_by_role("table", name="Valuation").locator("td.number")).to_have_text(
        ["3,000,000", "+7", "−1,000,000", "0", "−7", "0", "2,000,000", "−1,200,000", "800,000"]
    )
    await expect_rows(cells(page, "Marks"), "CRUDF FUT 202506|Quoted|50,000")
    await page.get_by_label("Totals by").select_option("firm")
    await expect(cells(page, "Totals").nth(4)).to_have_text("? 70,000")

    bench.marks["JSCC"].is_stale = True
    await expect(page.locator("#state")).to_have_text("Prices stopped")
    await expect(page.locator("#rows .badge")).to_have_text(["Loss-cut ?", "Incomplete", "Stale", "OK"])
    await expect_rows(page.locator("#overview dd"), "1,200,000|1,200,000|? 2,000,000|? 800,000|? 60.0%")
    await page.get_by_role("tab", name="Stress", exact=True).click()
    await run_stress(page.locator("#account-stress"), "1")
    await expect(page.locator("#account-stress .badge")).to_have_text(["OK ?", "OK ?"])
    await expect(page.locator("#account .ok")).to_have_count(0)

    await page.get_by_label("Marked or not").select_option("false")
    await expect_accounts(page, "plain")
    await rows.first.click()
    await expect(page.get_by_role("tab", name="Equity")).to_be_hidden()


async def test_an_ignored_loss_on_long_options_is_shown_as_such(bench, page, visit):
    bench.send(snapshot(0, [entry("CALL", 10)], cash=100_000))
    bench.quote(CALL=100)
    await visit("A")
    await expect(page.locator("#rows .badge")).to_have_text(["OK"])
    await expect(page.locator("#rows td.excess")).to_have_text("* 100,000")
    await expect(page.get_by_role("table", name="Valuation").locator("td.number")).to_have_text(
        ["100,000", "0", "0", "0", "0", "−4,000,000", "−3,900,000", "0", "−3,900,000", "+4,000,000", "* 100,000"]
    )
    await page.get_by_role("tab", name="Stress", exact=True).click()
    await run_stress(page.locator("#account-stress"), "-8")
    await expect(page.locator("#account-stress").get_by_text("* 100,000")).to_have_count(2)


async def test_calls_wait_for_their_set_and_are_exported_with_the_unvalued(bench, page, visit, tmp_path):
    bench.send(marked("<b>A", 10, 1_000_000), marked("B", 1, 100_000), marked("fine", 1, 10**6))
    bench.send(snapshot(0, [entry("OIL", 1)], account="doubt", cash=10**6))
    bench.close(close(86_500, "2999-01-01T00:00:00Z"))
    await visit()
    await page.get_by_role("tab", name="Calls").click()
    await expect(page.locator("#calls .reason")).to_contain_text("waiting for that day's closing parameter set")
    name, rows = await exported(page)
    assert name.endswith("-stale.csv")
    assert [row["state"] for row in rows] == ["pending"]

    bench.use(load_priced_market(tmp_path, date="20250107"))
    bench.send(transfer("D", 86_600, account="B", cash=20_000))
    await expect_rows(
        cells(page, "Calls"), "Open|<b>A|F|2025-01-07|*|margin|200,000|200,000", "Met|B|F|2025-01-07|*|margin|20,000|0"
    )
    await expect_rows(cells(page, "Not valued at the close"), "doubt|*")
    await page.locator("#call-states").get_by_role("button", name="Open").click()
    name, rows = await exported(page)
    assert not name.endswith("-stale.csv")
    assert [(row["account"], row["state"], row["to_pay"]) for row in rows] == [
        ("<b>A", "open", "200000"),
        ("doubt", "unvalued", ""),
    ]
    await cells(page, "Calls").get_by_role("button", name="<b>A").click()
    await expect_rows(cells(page, "The account's calls"), "Open|2025-01-07|*|200,000|200,000")


async def test_a_stress_test_lists_who_would_be_short(bench, page, visit):
    bench.send(marked("A", 10, 3_000_000), marked("hedged", -1, 200_000), *account("bare", {"OIL": 1}))
    await visit()
    await page.get_by_role("tab", name="Stress the book").click()
    panel = page.locator("#stress")
    await run_stress(panel, "eight")
    await expect(panel.get_by_role("alert")).to_have_text("A move is a percentage, such as -8.")
    await run_stress(panel, "-8", "GOLD")
    await expect(panel.locator(".refusal")).to_contain_text("GOLD")

    # 8% of 52,000 is 4,160, and ten lots are 500 units.
    await run_stress(panel, "−８％", "CRUDF")
    await expect_rows(cells(page, "Short after the move"), "Short|A|OK|1,200,000|2,080,000|920,000|−280,000")
    await expect(panel.locator(".reason")).to_have_text("Accounts that could not be judged, and may be short too: 1")
    await panel.get_by_label("Price %").fill("-9")
    await expect(panel.locator(".content")).to_be_empty()
