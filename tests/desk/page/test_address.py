"""The address holds what is on the screen, so that Back, Forward, a reload and a shared link all work."""

import pytest
from playwright.async_api import expect

from tests.desk.accounts import account
from tests.desk.page.screen import cells, expect_accounts, expect_rows

pytestmark = pytest.mark.asyncio(loop_scope="module")


def chosen_tabs(page):
    return page.get_by_role("tab", selected=True)


@pytest.fixture(autouse=True)
def accounts(bench):
    bench.send(*account("big", {"N1": 9}, 8000), *account("bit", {"N1": 2}, 100), *account("safe", {"N1": 1}, 9000))


async def test_back_and_forward_retrace_each_step_and_typing_is_one_step(page, visit):
    async def expect_what_if():
        await expect_rows(cells(page, "Before and after"), "IDX|9,000|7,000|−2,000", "Total JPY|9,000|7,000|−2,000")
        await expect(page.get_by_label("Limit")).to_have_value("134.25")

    await visit()
    await expect_accounts(page, "bit", "big", "safe")
    await page.get_by_role("searchbox").press_sequentially("jscc f")
    await page.get_by_role("button", name="Short 2").click()
    await page.get_by_label("Rank by").select_option("requirement")
    await expect_accounts(page, "big", "bit")
    await page.locator("#rows").get_by_text("big").click()
    await page.get_by_role("tab", name="What-if").click()
    for label, text in (("Instrument", "N1 FUT 202703"), ("Lots", "-2"), ("Limit", "134.25")):
        await page.get_by_label(label).fill(text)
    await page.get_by_role("button", name="Check").click()
    await page.get_by_role("tab", name="Calls").click()

    await page.reload()
    await expect(chosen_tabs(page)).to_have_text(["Calls", "What-if"])
    await expect_what_if()
    await page.go_back()
    await expect_accounts(page, "big", "bit")
    await expect(page.get_by_role("searchbox")).to_have_value("jscc f")
    await page.go_back()
    await expect(page.locator("#what-if .content")).to_be_empty()
    await page.go_forward()
    await expect_what_if()
    for _ in range(2):
        await page.go_back()
    await expect(chosen_tabs(page)).to_have_text(["Accounts", "Why"])
    await page.go_back()
    await expect(page.locator("#account")).to_be_hidden()
    await page.go_back()
    await expect_accounts(page, "bit", "big")
    await page.go_back()
    await expect_accounts(page, "bit", "big", "safe")
    await page.go_back()
    await expect(page.get_by_role("searchbox")).to_have_value("")


async def test_a_damaged_link_shows_what_it_can(page, visit):
    await visit('big&screen=x&tab=x&filter=x&rank=x&marked=x&by=x&trades=[null]&moves={"a&account_moves=7&start=-x')
    await expect_accounts(page, "bit", "big", "safe")
    await expect(chosen_tabs(page)).to_have_text(["Accounts", "Why"])
    await expect(cells(page, "Totals").first).to_have_text("IDX JPY")


async def test_on_a_phone_a_link_opens_on_its_account(page, visit):
    await page.set_viewport_size({"width": 390, "height": 844})
    await visit("big")
    await expect_rows(page.locator("#overview dd"), "9,000|8,000|−1,000|112.5%")
    await expect(page.locator("#overview dl")).to_be_in_viewport(ratio=1)
    await expect(page.get_by_role("grid")).to_be_hidden()
    await page.get_by_role("tab", name="Accounts").click()
    await expect(page.get_by_role("grid")).to_be_in_viewport()
    await page.go_back()
    await expect(page.locator("#overview dl")).to_be_in_viewport(ratio=1)
