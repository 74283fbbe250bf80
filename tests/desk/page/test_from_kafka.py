"""A real broker, worker and desk, seen from the browser."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from tests.desk.accounts import account, last_closing_set, marked
from tests.desk.page.screen import cells, expect_rows
from tests.support.brokers import Brokers
from tests.support.changes import close, price, trade, transfer
from tests.support.desks import DeskThread
from tests.support.markets import todays_market

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_a_what_if_comes_true_in_the_table_and_raises_an_alert(page, deployment, start_worker, tmp_path):
    start_worker(partitions=2).until_ready()
    desk = DeskThread(deployment)
    version = deployment.publish(todays_market(tmp_path / "set"))
    deployment.send(*account("見本商事", {"N1": 3}, 10_000))
    await page.goto(desk.until_ready().url)
    table = page.locator("#rows td")
    await expect_rows(table, "OK|見本商事|F|JPY|3,000|10,000|7,000|30.0%")
    await expect(page.locator("#in-force")).to_contain_text(re.compile(rf"{version} \S+ cycle 1600"))

    await table.first.click()
    await page.get_by_role("tab", name="What-if").click()
    await page.get_by_label("Instrument").fill("N1")
    await page.get_by_label("Lots").fill("6")
    await page.get_by_role("button", name="Check").click()
    await expect_rows(cells(page, "Before and after"), "IDX|3,000|9,000|+6,000", "Total JPY|3,000|9,000|+6,000")
    await expect(page.locator(".verdict")).to_have_text("OK to tradeLargest size that fits: 7 lots.")

    deployment.send(trade("T-1", "N1", 6, account="見本商事"))
    await expect_rows(table, "Warning|見本商事|F|JPY|9,000|10,000|1,000|90.0%")
    await expect_rows(cells(page, "Alerts"), "*|見本商事|▲ reached 80%")
    await expect_rows(cells(page, "Totals"), "IDX JPY|9,000|1")
    await expect(page.locator("#state")).to_have_text("Live")

    deployment.send(b"not JSON")
    await expect(page.locator("#rejects li")).to_contain_text("malformed")
    await expect(page.locator("#state")).to_have_text("Change lost")
    await expect(table.first).to_have_text("Incomplete")

    Brokers(deployment).delete("results")
    await expect(page.locator("#state")).to_have_text("Topics missing")
    await expect(page.locator("#notices")).to_contain_text("Kafka answers, but lacks a topic")

    desk.stop()
    await expect(page.locator("#state")).to_have_text("Desk unreachable")


async def test_a_fall_takes_an_account_to_a_loss_cut_and_a_deposit_meets_a_call(
    page, deployment, start_worker, tmp_path
):
    def quote(amount):
        deployment.quote(price("OIL", amount, datetime.now(UTC).isoformat()))

    start_worker(partitions=2).until_ready()
    desk = DeskThread(deployment)
    folder, closed = last_closing_set(tmp_path / "set")
    deployment.publish(folder)
    opened = (closed - timedelta(hours=1)).isoformat()
    deployment.send(marked("A", 10, 3_000_000, opened), marked("B", -1, 100_000, opened))
    quote(50_000)
    await page.goto(desk.until_ready().url)
    # Fujitomi publishes the first two excesses.
    row = page.locator("#rows tr[data-account*='account=A'] td")
    await expect_rows(row, "OK|A|F|JPY|1,200,000|2,000,000|−1,000,000|800,000|60.0%|*|*")
    quote(48_000)
    await expect_rows(row, "Short|A|F|JPY|1,200,000|1,000,000|−2,000,000|−200,000|120.0%|*|*")
    quote(47_000)
    quote(47_000)
    await expect_rows(row, "Loss-cut|A|F|JPY|1,200,000|500,000|−2,500,000|−700,000|240.0%|*|*")
    await expect(cells(page, "Alerts").filter(has_text="▲ loss-cut")).to_have_count(1)
    await expect(page.locator("#state")).to_have_text("Live")

    await page.get_by_role("tab", name="Stress the book").click()
    await page.locator("#stress").get_by_label("Price %").fill("-10")
    await page.locator("#stress").get_by_role("button", name="Run").click()
    await expect_rows(cells(page, "Short after the move"), "Loss-cut|A|*|1,200,000|2,350,000|−1,850,000|−3,050,000")

    # At the close the price was 52,000, so B is called and A is not.
    deployment.close_day(close(closed.isoformat(), (closed + timedelta(days=2)).isoformat()))
    await page.get_by_role("tab", name="Calls").click()
    await expect_rows(cells(page, "Calls"), f"Open|B|F|{closed:%Y-%m-%d}|*|margin|20,000|20,000")
    deployment.send(transfer("D-1", datetime.now(UTC).isoformat(), account="B", cash=20_000))
    await expect_rows(cells(page, "Calls"), "Met|B|F|*|*|margin|20,000|0")
