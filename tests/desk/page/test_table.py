"""The table of accounts, and what stands around it."""

import asyncio
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from marginstream.messages import MarginResult, encode
from tests.desk.accounts import account
from tests.desk.page.screen import cells, expect_accounts, expect_rows, exported
from tests.support.changes import trade

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_the_worst_come_first_amounts_are_exact_and_only_the_certain_look_safe(bench, page, visit):
    bench.send(
        *account("easy", {"N1": 1, "J1": 10}, 17_000),
        *account("bare", {"N1": 50}),
        *account("edge", {"N1": 4}, 5000),
        *account("unpriced", {"N1": 1, "X": 1}, 100_000),
        *account("failed", [{"instrument": "N1", "long": -1}], 100_000),
        *account("just over", {"N1": 100}, 99_999),
        *account("part", {"N1": 4, "X": 1}, 2000),
        *account("rich", {"N1": 1}),
        # No double has these 21 digits.
        b'{"type":"collateral","time":"2025-01-06T00:00:00Z","firm":"F","account":"rich","currency":"JPY",'
        b'"amount":123456789012345.678901}',
    )
    await visit()
    await expect_rows(
        page.locator("#rows td"),
        "Short ?|part|F|JPY|? 4,000|2,000|−2,000|? 200.0%",
        "Short|just over|F|JPY|100,000|99,999|−1|100.1%",
        "Failed|failed|F|JPY|unknown|100,000|–|–",
        "Incomplete|unpriced|F|JPY|? 1,000|100,000|–|? 1.0%",
        "Warning|edge|F|JPY|4,000|5,000|1,000|80.0%",
        "No collateral|bare|F|JPY|50,000|–|–|–",
        "OK|easy|F|JPY|1,700|17,000|15,300|10.0%",
        "OK|rich|F|JPY|1,000|123,456,789,012,345.678901|123,456,789,011,345.678901|0.0%",
    )
    await expect(page.locator("#rows .badge.ok")).to_have_count(2)
    await expect(page.locator("#in-force")).to_contain_text(f"{bench.versions['JSCC'].name} 2026-06-01")
    totals = cells(page, "Totals")
    await expect_rows(totals, "IDX JPY|? 161,000|(3 ?) 8", "JGB JPY|700|1", "UNRESOLVED JPY|unknown|(2 ?) 2")

    await page.get_by_label("Rank by").select_option("requirement")
    await page.get_by_role("button", name="Short 2").click()
    await expect_accounts(page, "just over", "part")
    name, rows = await exported(page)
    assert re.fullmatch(r"accounts-\d{8}T\d{6}Z\.csv", name)
    assert [(row["account"], row["requirement"]) for row in rows] == [("just over", "100000"), ("part", "4000")]


async def test_it_all_works_by_keyboard(bench, page, visit):
    for name, lots in (("alpha", 9), ("beta 1", 7), ("beta 2", 5), ("beta 3", 3)):
        bench.send(*account(name, {"N1": lots}, 10_000))
    await visit()
    await expect_accounts(page, "alpha", "beta 1", "beta 2", "beta 3")
    press, write = page.keyboard.press, page.keyboard.type
    await write("/beta")
    await expect_accounts(page, "beta 1", "beta 2", "beta 3")
    await press("ArrowDown")
    await press("ArrowDown")
    # The cursor keeps to its account when another overtakes it.
    bench.send(trade("T-1", "N1", 5, account="beta 3"))
    await expect_accounts(page, "beta 3", "beta 1", "beta 2")
    await press("Enter")
    await expect(page.get_by_role("heading", name="beta 2")).to_be_visible()
    await expect(page.get_by_role("tab", name="Why")).to_be_focused()

    for key, text in (("ArrowLeft", ""), ("ArrowLeft", ""), ("Tab", "N1"), ("Tab", ""), ("Tab", "-2"), ("Enter", "")):
        await press(key)
        await write(text)
    await expect_rows(cells(page, "Before and after"), "IDX|5,000|3,000|−2,000", "Total JPY|5,000|3,000|−2,000")
    await press("Escape")
    await expect(page.get_by_role("grid")).to_be_focused()
    await press("Escape")
    await expect(page.locator("#account")).to_be_hidden()


async def test_names_stay_text_and_japanese_ones_are_found_in_any_width(bench, page, visit):
    markup, formula, mirrored = '<img src=x onerror="alert(1)">', "=1+1&firm=G#%41", "abc\u202edef"
    bench.send(
        *account(markup, {"N1": 4, "<i>X</i>": 1}, 1000, firm="<u>F"),
        *account(formula, {"N1": 3}, 1000),
        *account(mirrored, {"N1": 2}, 1000),
        *account("共同", {"N1": 1}, 900, customer="サンプル𠮷田"),
        b"<script>alert(1)</script>",
    )
    await visit()
    await expect_accounts(page, markup, formula, "abc‹U+202E›def", "サンプル𠮷田 in 共同")
    await expect(page.locator("#rows [lang=ja]")).to_have_text(["サンプル𠮷田", "共同"])
    await expect(page.locator("#rejects li")).to_have_attribute("title", "<script>alert(1)</script>")

    await page.locator("#alerts").get_by_role("button", name=markup).first.click()
    await page.get_by_role("tab", name="Positions").click()
    await expect_rows(cells(page, "Positions"), "unpriced|<i>X</i>||+1", "IDX|N1 FUT 202703|N1|+4")
    await expect(page.locator("main :is(img, i, u, script)")).to_have_count(0)
    await page.locator("#rows").get_by_text(formula).click()
    await page.reload()
    await expect(page.locator("#account-name")).to_have_text(f"{formula}Short ?JSCC › F")

    _, rows = await exported(page)
    assert [row["account"] for row in rows] == [markup, f"'{formula}", mirrored, "共同"]
    await page.get_by_role("searchbox").fill("ｻﾝﾌﾟﾙ")
    await expect_accounts(page, "サンプル𠮷田 in 共同")


async def test_it_says_when_the_desk_is_behind_hangs_or_is_gone(bench, page, visit):
    async def expect_state(state, notice):
        await expect(page.locator("#state")).to_have_text(state)
        await expect(page.locator("#notices")).to_contain_text(notice)
        # Read together, since a busy machine can make a live page stale at any moment.
        shown, before = await page.locator("#rows .badge").evaluate(
            "badge => [document.getElementById('state').textContent, getComputedStyle(badge, '::before').content]"
        )
        assert before == ("none" if shown in ("Live", "Old parameters") else '"Was "')

    bench.send(*account("A", {"N1": 1}, 10_000))
    await page.clock.install()
    stop = await visit()
    await expect_state("Live", "")

    bench.clock += 60
    await expect_state("Stale", "Kafka has not answered for 60 s")
    await expect(page).to_have_title(re.compile("^Stale"))
    await expect(page.locator("#in-force")).to_contain_text("60.0 s")
    assert (await exported(page))[0].endswith("-stale.csv")
    bench.hear_from_kafka()
    await expect_state("Live", "")

    bench.view.use(bench.versions, {"JSCC": bench.clock})
    await expect_state("Old parameters", "the latest parameter event of JSCC is not in force")
    bench.view.use(bench.versions)

    bench.clock += 60
    bench.hear_from_kafka(heartbeat=False)
    await expect_state("No worker", "no worker has served partition 0 for 60 s")
    bench.hear_from_kafka()
    bench.now += timedelta(days=6)
    await expect_state("Parameters out of date", "are those of 2026-06-01")
    bench.now -= timedelta(days=6)
    bench.view.use({"JSCC": bench.versions["JSCC"]._replace(offset=1)})
    await expect_state("Re-margining", "still those of the version before")
    bench.view.use(bench.versions)

    held = asyncio.Queue()
    await page.route("**/v1/accounts?*", lambda route: held.put_nowait(route))
    await held.get()
    await page.clock.fast_forward(6000)
    await expect_state("Desk unreachable", "No answer yet. These figures are from")
    await page.unroute_all()
    await expect_state("Live", "")

    await stop()
    await expect_state("Desk unreachable", "The desk does not answer. These figures are from")


async def test_only_a_window_of_100_000_accounts_is_fetched_and_drawn(bench, page, visit):
    result = MarginResult(
        "JSCC", "F", "", "", "IDX", "JPY", "complete", 0, "v", 0, "", "trade", None, 0, 0, datetime.now(UTC)
    )
    for number in range(100_000):
        result.account, result.requirement = f"A{number:05}", 100_000 - number
        bench.deliver(results=[(f"JSCC|F|{result.account}||IDX".encode(), encode(result))])
    # The topic reader does this between requests.
    bench.view.accounts.refresh(100_000)
    limits = []
    page.on("request", lambda request: limits.extend(map(int, re.findall(r"accounts\?.*limit=(\d+)", request.url))))
    await visit()
    grid, names = page.get_by_role("grid"), page.locator("#rows td:nth-child(2)")
    await expect(grid).to_have_attribute("aria-rowcount", "100001")
    await expect(names.first).to_have_text("A00000")
    shown = await names.count()
    assert 10 < shown < 30

    await grid.hover()
    await page.mouse.wheel(0, 26 * 50_000)
    await expect(names.first).to_have_text("A50000")
    await grid.press("PageDown")
    await expect(page.locator("#rows .cursor")).to_contain_text(f"A{50_000 + shown}")
    await grid.press("End")
    await expect(names.last).to_have_text("A99999")
    await expect(names.last).to_be_in_viewport(ratio=1)
    assert await names.count() == shown
    await page.get_by_role("searchbox").fill("a7777")
    await expect_accounts(page, *(f"A7777{digit}" for digit in range(10)))
    assert max(limits) < 200
