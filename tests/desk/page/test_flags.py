"""Breaks, flags and the past, as the page shows them."""

from datetime import datetime, timedelta

import pytest
from playwright.async_api import expect

from tests.desk.accounts import account
from tests.desk.page.screen import cells, expect_accounts, expect_rows, exported
from tests.support.changes import snapshot, trade
from tests.support.desks import Bench, DeskThread
from tests.support.markets import todays_market
from tests.support.priced_market import load_priced_market
from tests.support.waiting import wait_until

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest.fixture
def bench(tmp_path):
    return Bench(load_priced_market(tmp_path, date="20250312"))


async def test_flags_are_counted_above_the_table_and_lead_to_their_accounts(bench, page, visit):
    bench.send(*account("<b>A", {"JUN": 3}), *account("B", {"MAR": 1}), trade("T", "OIL", 1, account="c001"))
    bench.send(snapshot(100, {"JUN": 7}, account="<b>A"))
    await visit()
    flags = page.locator("#flags button")
    await expect(flags).to_have_text(
        [
            "1 with contracts that expire by the next business day: NK225F 202503",
            "1 with breaks",
            "1 with no snapshot or collateral",
        ]
    )
    for number, name, note in ((0, "B", "business day: NK225F 202503"), (2, "c001", "name is not mistyped")):
        await flags.nth(number).click()
        await expect_accounts(page, name)
        await page.locator("#rows td").first.click()
        await expect(page.locator("#overview")).to_contain_text(note)
    await flags.nth(2).click()
    await expect_accounts(page, "<b>A", "B", "c001")

    await page.get_by_role("tab", name="Breaks 1").click()
    await expect_rows(cells(page, "Breaks"), "<b>A|F|NK225F FUT 202506|*|+3|+7|+4")
    _, (row,) = await exported(page)
    assert (row["account"], row["difference"]) == ("<b>A", "4")
    await page.get_by_role("button", name="<b>A").click()
    await expect_rows(cells(page, "The account's breaks"), "NK225F FUT 202506|+3|+7|+4")
    bench.send(trade("late", "JUN", 4, 50, account="<b>A"))
    await expect(page.locator("#breaks .content")).to_have_text("No breaks.")
    await expect(page.locator("#breaks-count")).to_be_hidden()


async def test_the_past_tab_says_what_was_owed_before_a_trade(page, deployment, start_worker, tmp_path):
    async def look_up(time):
        # The field leaves out seconds that are 0.
        await page.get_by_label("What did it owe at").fill(f"{time:%FT%T}".removesuffix(":00"))
        await page.get_by_role("button", name="Look up").click()

    start_worker(partitions=1).until_ready()
    desk = DeskThread(deployment)
    deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(*account("A", {"N1": 3}, 10_000))
    deployment.until_result(requirement=3_000)
    then = datetime.now().astimezone().replace(microsecond=0) + timedelta(seconds=1)
    wait_until(lambda: datetime.now().astimezone() > then)
    deployment.send(trade("T-1", "N1", 6))
    await page.goto(f"{desk.until_ready().url}/#firm=F&account=A&tab=past")
    await expect(page.locator("#overview dd").first).to_have_text("9,000")
    await look_up(then)
    await expect(page.locator("#past .verdict")).to_contain_text("Confirmed")
    await expect(page.locator("#past .figures dd")).to_have_text(["3,000", "10,000", "7,000"])
    await expect_rows(cells(page, "Positions then"), "IDX|*|+3")
    await expect_rows(cells(page, "Contributions"), "*|+3|3,000|*")
    await look_up(then - timedelta(days=1))
    await expect(page.locator("#past-form [role=status]")).to_contain_text("has no change of")
    await expect(page.locator("#past .content")).to_be_empty()
