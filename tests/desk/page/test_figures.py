"""How the page rounds, dates and fits its figures, and what it says about rejects, doubts and other parameter sets."""

import re
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
from playwright.async_api import expect

from marginstream.desk.web.server import PAGE
from marginstream.messages import encode
from marginstream.parameters import make_event
from marginstream.worker.clearing_house_feed import Hold
from tests.desk.accounts import account, marked
from tests.desk.page.screen import cells, expect_accounts, expect_nothing_cut, expect_rows, exported
from tests.support.changes import trade
from tests.support.markets import FUTURES, Future, write_market

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_the_page_its_exports_and_the_alerts_agree_around_100_percent(bench, page, visit, priced):
    posted = {"0012345": 119_999, "exact": 120_000, "under": 120_001, "nearly 80": 150_001}
    bench.now = datetime(2025, 1, 6, 8, tzinfo=UTC)
    bench.use(priced, *(one for name, amount in posted.items() for one in account(name, {"OIL": 1}, amount)))
    bench.send(marked("sen", 1, 360_000.9))
    await visit()
    await expect_accounts(page, *posted, "sen")
    await expect(page.locator("#rows .use")).to_have_text(["100.1%", "100.0%", "99.9%", "79.9%", "33.3%"])
    await expect(page.locator("#rows .badge")).to_have_text(["Short", "Warning", "Warning", "OK", "OK"])
    await expect(page.locator("#rows .equity").last).to_have_text("360,000")
    _, rows = await exported(page)
    assert [row["use"] for row in rows] == ["1.001", "1", "0.999", "0.799", "0.333"]
    assert (rows[-1]["equity"], rows[-1]["excess"]) == ("360000", "240000")
    alerts = page.locator("#alerts tr").filter(has_text="▲ reached 100%")
    await expect(alerts.get_by_role("button")).to_have_text(["exact", "0012345"])
    await expect(alerts.locator(".bad")).to_have_count(1)

    async with page.expect_download() as download:
        await page.get_by_role("button", name="Export Excel").click()
    file = await download.value
    assert file.suggested_filename.endswith("Z.xlsx")
    with (await file.path()).open("rb") as saved:
        assert openpyxl.load_workbook(saved).active["C2"].value == "0012345"


async def test_the_bars_time_stands_still_through_an_outage(bench, page, visit):
    def wait(seconds):
        bench.clock += seconds
        bench.now += timedelta(seconds=seconds)

    as_of = page.locator("#in-force div", has_text="As of")
    bench.send(*account("A", {"N1": 1}))
    wait(0.5)
    bench.hear_from_kafka()
    await visit()
    await expect(as_of).to_contain_text(":00:00")
    wait(70)
    await expect(page.locator("#notices")).to_contain_text("Kafka has not answered for 70 s")
    await expect(as_of).to_contain_text(":00:00")
    bench.hear_from_kafka(heartbeat=False)
    await expect(page.locator("#state")).to_have_text("No worker")
    await expect(as_of).to_contain_text(":00:00")
    bench.hear_from_kafka()
    await expect(as_of).to_contain_text(":01:10")


async def test_a_reject_leads_to_its_account_and_a_doubt_says_what_ends_it(bench, page, visit):
    bench.send(*account("A|1", {"N1": 1, "X": 1}, 5000), trade("T-7", "N1", "two", account="A|1"))
    bench.send(trade("T-8", "N1", "two", account="other"))
    await visit()
    reject = page.locator("#rejects li").last
    await expect(reject.get_by_role("button")).to_have_text(["A|1", "trade T-7"])
    await reject.get_by_role("button", name="T-7").click()
    await expect(page.locator("#results li code")).to_contain_text('"quantity": "two"')
    await expect(page.locator("#overview .reason").first).to_contain_text("send a valid trade with that id")
    await expect(page.locator("#overview .remedy")).to_contain_text("publish a set that lists the instrument")


async def test_each_doubt_that_the_page_knows_is_one_that_the_package_gives():
    source = "".join(file.read_text() for file in PAGE.parents[1].rglob("*.py"))
    known = re.findall(r'^  "(.+)": t`', (PAGE / "doubts.js").read_text(), re.MULTILINE)
    assert known
    assert [words for words in known if words not in source] == []


async def test_a_held_set_and_a_new_one_are_previewed(bench, page, visit, tmp_path):
    def event_of(name, margin):
        folder = write_market(tmp_path / name, {**FUTURES, "N1": Future(margin)})
        nothing = dict.fromkeys(("date", "cycle", "update_of"))
        return make_event([str(folder)], house="JSCC", options={}, warn=print, note=print, **nothing)

    async def choose(content):
        async with page.expect_file_chooser() as chooser:
            await page.get_by_role("button", name="Preview a new set").click()
        await (await chooser.value).set_files({"name": "event.json", "mimeType": "text/plain", "buffer": content})

    bench.send(*account("tight", {"N1": 7}, 10_000), *account("bonds", {"J1": 100}, 10_000))
    await visit(roots=[tmp_path])
    await page.get_by_role("tab", name="Preview").click()
    await expect(page.locator("#held-sets")).to_have_text("No set is held.")
    bench.view.parameters.holds = {"JSCC": Hold(event_of("cut", 100), "N1 fell")}
    await page.get_by_role("button", name="Preview the held set").click()
    await expect_rows(page.locator("#preview .figures dd"), "14,000|7,700|−45%")
    await expect_rows(cells(page, "Largest changes in margin"), "OK|tight|OK|7,000|700|9,300")

    await choose(b"PK")
    await expect(page.locator("#preview .refusal")).to_contain_text("event.json is not a parameter event")
    await choose(encode(event_of("dear", 1500)))
    await expect_rows(cells(page, "Short or unknown under the set"), "Short|tight|OK|7,000|10,500|−500")


@pytest.mark.parametrize("width", [1280, 390])
async def test_nothing_is_cut_short_at_80_billion_yen(bench, page, visit, priced, width):
    bench.use(priced, marked("99999A000073", 700_000, 61_000_000_000), *account("plain", {"OIL": 600_000, "X": 1}, 5))
    bench.quote(OIL=50_000)
    await page.set_viewport_size({"width": width, "height": 800})
    await visit()
    await page.get_by_label("Totals by").select_option("firm")
    await expect(cells(page, "Totals").nth(1)).to_have_text("? 156,000,000,000")
    await expect_nothing_cut(page)
    await page.locator("#rows").get_by_text("99999A000073").click()
    await page.get_by_role("tab", name="Why").click()
    await expect(cells(page, "Tail scenarios").last).to_have_text("84,000,000,000")
    await expect_nothing_cut(page)
