"""An account's orders and the kill switch, as the page shows them."""

import pytest
from playwright.async_api import expect

from tests.desk.page.screen import cells, expect_rows
from tests.support.changes import order, order_end, restriction, snapshot, trade
from tests.support.desks import Bench

pytestmark = pytest.mark.asyncio(loop_scope="module")
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def bench(priced):
    bench = Bench(priced)
    bench.send(snapshot(0, [], cash=10_000_000))
    return bench


async def test_working_orders_and_refusals_follow_the_book(bench, page, visit):
    # These are stamped long ago, so that they have outlived their session.
    bench.send(order(MARKUP, "MAR", 4, 11, price=50_000, placed=True), order("B", "OIL", 2, 12))
    await visit("A")
    await page.get_by_role("tab", name="Orders").click()
    figures, working = page.locator("#orders dd"), cells(page, "Working orders")
    await expect(figures).to_have_text(["2", "4,240,000", "5,760,000"])
    await expect_rows(
        working,
        "*|CRUDF FUT 202506|Buy 2|market|0|Acceptedpast its session",
        "*|NK225F FUT 202503|Buy 4|50,000|0|Placedpast its session",
    )
    await expect(working.nth(6)).to_contain_text(MARKUP)

    bench.send(order("C\u202e", "MAR", 7, 13, price=49_000))
    refused = page.get_by_role("list", name="Refused orders").get_by_role("listitem")
    await expect(refused).to_contain_text(
        "C‹U+202E›: Buy 7 NK225F FUT 202503 at 49,000margin the account would be 1,240,000"
    )

    bench.send(trade("T", "MAR", 1, order_id=MARKUP, price=50_000), order_end("B"))
    await expect(figures).to_have_text(["1", "3,000,000", "6,000,000"])
    await expect_rows(working, "*|NK225F FUT 202503|Buy 3|50,000|1|*")
    await expect(cells(page, "Alerts")).to_contain_text(["▼ order B ended", f"▲ order {MARKUP} outlived its session"])
    await expect(page.locator("main img")).to_have_count(0)


async def test_a_what_if_counts_its_limit_price_and_an_amendment(bench, page, visit):
    bench.send(order("B", "MAR", 4))
    await visit("A")
    await page.get_by_role("tab", name="What-if").click()
    for label, text in {"Instrument": "MAR", "Lots": "3", "Limit": "50,5"}.items():
        await page.get_by_label(label).fill(text)
    await page.get_by_role("button", name="Check").click()
    await expect(page.locator("#trades-fault")).to_contain_text("A limit price is a number")
    await page.get_by_label("Limit").fill("50,500")
    await page.get_by_role("button", name="Check").click()
    await expect(page.locator(".verdict")).to_have_text("OK to tradeLargest size that fits: 4 lots.")
    await expect(page.locator("#what-if dd").last).to_have_text("1,500,000")
    bench.send(order("B", "MAR", 6, revision=1))
    await expect(page.locator(".verdict")).to_contain_text("Does not fitLargest size that fits: 2 lots.")


async def test_a_wide_restriction_has_a_banner_and_every_one_shows_on_its_accounts(bench, page, visit):
    bench.restrict(restriction("blocked", firm="F", account="A", note=MARKUP))
    bench.restrict(restriction("close_only"))
    await visit("A")
    banner, on_account = page.locator("#restrictions p"), page.locator("#overview .refusal")
    await expect(banner).to_contain_text(["Closing orders only for JSCC, since"])
    await expect(banner).to_have_count(1)
    await expect(on_account).to_contain_text("Orders blocked for JSCC › F › A, since")
    await expect(on_account).to_contain_text(MARKUP)
    bench.restrict(restriction("none", 11, firm="F", account="A"))
    await expect(on_account).to_contain_text("Closing orders only")
    bench.restrict(restriction("none", 11))
    await expect(page.locator(".refusal:visible")).to_have_count(0)
