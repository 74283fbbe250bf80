"""One account's workings, close-outs and what-ifs."""

import json
from decimal import Decimal

import pytest
from playwright.async_api import expect

from marginstream.methods.house_rules import HouseRules, Rule
from marginstream.parameters import load_local
from marginstream.synthetic.span.dataset import write_span
from tests.desk.accounts import account
from tests.desk.page.screen import cells, expect_painted, expect_readout, expect_rows, spoken
from tests.support.books import load
from tests.support.changes import trade
from tests.support.markets import FUTURES, Future

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_a_var_margin_is_explained_and_follows_trades_and_parameters(bench, page, visit, tmp_path):
    bench.send(*account("A", {"N1": 3, "N2": -5, "J1": 10}, 4000))
    await visit("A")
    await expect(page.locator("#overview dd")).to_have_text(["3,200", "4,000", "800", "80.0%"])
    await expect_rows(cells(page, "Contributions"), "N1 FUT 202703|+3|3,000|", "N2 FUT 202703|−5|−500|")
    await expect_rows(cells(page, "Tail scenarios"), "2020-01-01|1|2,500")
    await expect(spoken(page, "Scenario losses")).to_have_text(["2020-01-01 2,500"])

    bench.use(load(tmp_path, {**FUTURES, "N1": Future(1500)}))
    bench.send(trade("T-1", "N2", -10))
    await expect_rows(cells(page, "Change"), "IDX|2,500|−1,000|+1,500|3,000", "JGB|700|0|0|700")
    steps = spoken(page, "Margin over time")
    await expect(steps).to_contain_text(["3,200", "4,700 (parameters)", "3,700 (trade)"])
    await page.get_by_role("group", name="Silo").get_by_role("button", name="JGB").click()
    await expect_rows(cells(page, "Contributions"), "J1 FUT 202703|+10|700|")

    await page.get_by_role("tab", name="Results").click()
    await expect_rows(cells(page, "Silos"), "IDX JPY|3,000|*", "JGB JPY|700|*")
    await page.get_by_role("tab", name="Close-outs").click()
    await expect_rows(cells(page, "Hedges"), "Buy 15 N2 FUT 202703|IDX|−1,500|4,500|Try")
    await cells(page, "Hedges").get_by_role("button").click()
    await expect(page.locator(".verdict .badge")).to_have_text("Does not fit")
    await expect(page.locator("#what-if dd")).to_have_text(["4,000", "300", "−1,200", "−1,200"])

    await page.goto(page.url.replace("account=A", "account=nobody"))
    await expect(page.locator("#account > .trouble")).to_contain_text("Not up to date")
    await expect(page.locator("#account :is(dd, td, .badge)")).to_have_count(0)


async def test_a_new_multiplier_is_shown_and_the_exported_plan_covers_it(bench, page, visit, version):
    bench.send(*account("A", [{"instrument": "N1", "short": 6}], 7000))
    bench.use(version._replace(name="stricter", rules=HouseRules((Rule(Decimal("1.5")),))))
    await visit("A")
    rules = "House rules on IDX requirement × 1.5|+3,000"
    await expect_rows(cells(page, "Whole account"), "IDX|6,000", rules, "Owed|9,000", "Collateral|7,000", "*|−2,000")
    await expect(cells(page, "Change in headroom")).to_contain_text(["from none to requirement × 1.5", "−3,000"])
    await expect(page.get_by_role("heading", name="Before house rules")).to_be_visible()

    await page.get_by_role("tab", name="Close-outs").click()
    await expect(page.locator("#close-outs .verdict")).to_contain_text("CoveredThe plan leaves 1,000 JPY to spare.")
    await expect_rows(cells(page, "Plan"), "Buy 2 N1 FUT 202703 to close gross short|IDX|3,000|6,000|Try")
    async with page.expect_download() as download:
        await page.get_by_role("button", name="Export orders").click()
    (line,) = (await (await download.value).path()).read_bytes().splitlines()
    await cells(page, "Plan").get_by_role("button").click()
    await expect(page.get_by_label("Side")).to_have_value("buy")
    await expect(page.locator("#what-if dd")).to_have_text(["7,000", "−2,000", "1,000", "−2,000"])
    bench.send(line)
    assert [one.accepted for one in bench.decisions] == [True]

    bench.send(trade("T-1", "N1", -6, gross="short"))
    await page.get_by_role("tab", name="Why").click()
    await expect_rows(cells(page, "Change"), "IDX|6,000|−6,000|0|0")


async def test_a_what_if_says_what_fits_and_never_outlives_its_question(bench, page, visit):
    async def check(instrument, lots):
        await page.get_by_label("Instrument").last.fill(instrument)
        await page.get_by_label("Lots").last.fill(lots)
        await expect(page.locator("#what-if .content")).to_be_empty()
        await page.get_by_role("button", name="Check").click()

    bench.send(*account("A", {"N1": 3}, 10_000))
    await visit("A")
    await page.get_by_role("tab", name="What-if").click()
    verdict, comparison = page.locator(".verdict"), cells(page, "Before and after")
    await check("N1 FUT 202703", "７")
    await expect(verdict).to_have_text("OK to tradeLargest size that fits: 7 lots.")
    bench.send(trade("T-1", "N1", 1))
    await expect(verdict).to_contain_text("Does not fitLargest size that fits: 6 lots.")

    await check("nothing known", "1")
    await expect(page.locator("#what-if .content")).to_have_text(
        "Trade 1: “nothing known” is not in the parameter set."
    )
    await page.get_by_label("Instrument").fill("j")
    await expect(page.locator("#instruments option")).to_have_text(["J1 FUT 202703"])
    await check("N1", "1,5")
    await expect(page.locator("#trades-fault")).to_contain_text("whole number")

    await page.get_by_label("Lots").fill("ー1")
    await page.get_by_role("button", name="Add a trade").click()
    await check("J1", "1,000")
    await expect_rows(comparison, "IDX|4,000|3,000|−1,000", "JGB|0|70,000|+70,000", "Total JPY|4,000|73,000|+69,000")
    await expect(verdict).to_contain_text("Does not fitAs orders")


async def test_a_span_margin_shows_the_components_of_its_result(bench, page, visit, tmp_path):
    write_span(tmp_path, "small", 1)
    files = [file for file in (tmp_path / "parameters").iterdir() if file.suffix != ".spn"]
    trades = map(json.loads, (tmp_path / "changes.jsonl").read_text().splitlines()[:30])
    positions = [{"instrument": one["instrument"], "net": one["quantity"]} for one in trades]
    bench.use(load_local(files, warn=print, note=print), *account("A", positions, 10**9))
    largest = max((json.loads(message) for _, message in bench.results), key=lambda result: result["requirement"])
    await visit("A")
    shown = cells(page, "Components").locator("xpath=self::td[not(following-sibling::td)]")
    await expect(shown.first).to_be_visible()
    *amounts, total = [Decimal(text.replace(",", "").replace("−", "-")) for text in await shown.all_inner_texts()]
    assert sum(amounts) == total == Decimal(str(largest["requirement"]))
    await expect(spoken(page, "Scenario losses")).to_have_count(16)
    await expect(page.locator("#why .key.tail")).to_have_count(1)
    await expect_readout(page, "Scenario losses", 15.5 / 16, "scenario 16")


async def test_charts_follow_the_account_the_theme_and_the_width_of_the_window(bench, page, visit):
    bench.send(*account("A", {"N1": 3}, 4000))
    await visit("A")
    await expect_readout(page, "Margin over time", 0.99, "3,000")
    bench.send(trade("T-1", "N1", 2))
    await expect(spoken(page, "Scenario losses")).to_have_text(["2020-01-01 5,000"])
    await expect_readout(page, "Scenario losses", 0.01, "2020-01-01 5,000")

    # The tail is drawn in the colour that theme.css calls `--bad`.
    await expect_painted(page, "Scenario losses", (0xBF, 0x2A, 0x2A))
    await page.emulate_media(color_scheme="dark")
    await expect_painted(page, "Scenario losses", (0xFF, 0x80, 0x78))

    await page.set_viewport_size({"width": 390, "height": 800})
    chart = page.get_by_role("img", name="Margin over time")
    await chart.scroll_into_view_if_needed()
    await expect(chart.locator("canvas")).to_be_in_viewport(ratio=1)
