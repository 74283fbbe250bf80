"""A real broker, worker and desk, seen from the browser."""

import pytest
from playwright.async_api import expect

from tests.desk.accounts import account
from tests.desk.page.screen import cells, expect_rows
from tests.support.changes import trade
from tests.support.desks import DeskThread
from tests.support.markets import todays_market

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_a_what_if_comes_true_in_the_table_and_raises_an_alert(page, deployment, start_worker, tmp_path):
    desk = DeskThread(deployment)
    start_worker(partitions=2).until_ready()
    version = deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(*account("見本商事", {"N1": 3}, 10_000))
    await page.goto(desk.until_ready().url)
    table = page.locator("#rows td")
    await expect_rows(table, "OK|見本商事|F|JPY|3,000|10,000|7,000|30.0%")
    await expect(page.locator("#in-force")).to_contain_text(version)

    await table.first.click()
    await page.get_by_role("tab", name="What-if").click()
    await page.get_by_label("Instrument").fill("N1")
    await page.get_by_label("Lots").fill("6")
    await page.get_by_role("button", name="Check").click()
    await expect_rows(cells(page, "Before and after"), "IDX|3,000|9,000|+6,000", "Total JPY|3,000|9,000|+6,000")
    await expect(page.locator(".verdict")).to_have_text("OK to tradeLargest size that fits: 7 lots.")

    deployment.send(trade("T-1", "N1", 6, account="見本商事"))
    await expect_rows(table, "Warning|見本商事|F|JPY|9,000|10,000|1,000|90.0%")
    await expect_rows(cells(page, "Alerts"), "*|見本商事|▲ over 80%")
    await expect_rows(cells(page, "Totals"), "IDX JPY|9,000|1")
    await expect(page.locator("#state")).to_have_text("Live")

    deployment.send(b"not JSON")
    await expect(page.locator("#rejects li")).to_contain_text("malformed")
    await expect(page.locator("#state")).to_have_text("Change lost")
    await expect(table.first).to_have_text("Incomplete")

    desk.stop()
    await expect(page.locator("#state")).to_have_text("Desk unreachable")
